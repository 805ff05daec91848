"""`direct` for several goals, for constraints and for margins of stability.

A bound on a goal enters by an augmented Lagrangian, so a start may begin outside it. A margin enters by a
barrier, the Gramian of the shifted loop, so every iterate keeps it. Both are tightened between rounds.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from qjax.optimize.descent import Evaluation, begin_descent
from qjax.optimize.objective import (
    SMOOTH_TOLERANCE,
    Start,
    conclude,
    keep_if_better,
    new_start,
)
from qjax.optimize.trees import flatten, step_from
from qjax.problem.criteria import compressed, excesses, joined, weighted_sum
from qjax.problem.judging.costs import smooth_value
from qjax.problem.judging.margins import barrier, guarded_dynamics
from qjax.problem.parameters import Variables
from qjax.problem.scaling import ScaledProblem
from qjax.synthesis.methods.direct import SHARPEST, PlainDirect, penalties
from qjax.synthesis.methods.method import Data
from qjax.synthesis.methods.smoothing import (
    Sharpened,
    Smoothing,
    first_smoothing,
    settling_tolerance,
    sharpen,
)

FIRST_WEIGHT, LARGEST_WEIGHT = 1e2, 1e7  # a bound that is still broken at the last cannot be met nearby
# The textbook rule: the weight grows unless a subproblem cuts the violation to this share.
WEIGHT_GROWTH, WANTED_FALL = 5, 1 / 4
# How far inside its bound each goal aims, so that the certificate finds it there. Half is the tolerance.
AIM, AIM_IF_SMOOTHED = 1e-5, 2e-4
FIRST_BARRIER, LAST_BARRIER, BARRIER_FALL = 1e-2, 1e-7, 10  # the cost ends about the last above its infimum
PATIENCE = 10  # rounds that a subproblem may take before it is tightened anyway
SUBPROBLEM_TOLERANCE = 1e-11
# The floor falls to the cost once it is this many times higher, at a point that breaks no bound by more.
FLOOR_FALL, NEARLY_FEASIBLE = 10, 0.05
SAME_POINT = 1e-3  # the share by which the last point may cost more than the best that a start has kept
INFEASIBLE = 1e100  # a start's cost while it breaks a bound, times one more than the violation


class Subproblem(eqx.Module):
    smoothings: tuple[tuple[Smoothing, ...], ...]  # for each part of each goal
    biases: Float[Array, " bounds"]  # each bounded goal's exact excess, less its smoothed one
    multipliers: Float[Array, " bounds"]
    weight: Float[Array, ""]
    barrier: Float[Array, ""]
    # Added to the cost under its logarithm, or a cost of zero would outweigh any broken bound.
    floor: Float[Array, ""]
    last_violation: Float[Array, ""]
    rounds: Int[Array, ""]  # spent on this subproblem


class _Survey(NamedTuple):
    smoothings: tuple[tuple[Smoothing, ...], ...]
    values: list[Array]  # exact
    changed: Array
    final: Array


def smooth_values(tuned: ScaledProblem, variables: Variables, smoothings: tuple) -> list[Array]:
    controller = variables.controller.controller(tuned.problem)
    return [
        smooth_value(goal.parts, controller, [(each.omega, each.sharpness) for each in grids])
        for goal, grids in zip(tuned.criteria, smoothings, strict=True)
    ]


def lagrangian(scaled: ScaledProblem, variables: Variables, subproblem: Subproblem) -> Float[Array, ""]:
    return _lagrangian_and_cost(scaled, variables, subproblem)[0]


def _lagrangian_and_cost(scaled: ScaledProblem, variables: Variables, subproblem: Subproblem) -> tuple:
    tuned = scaled.at(variables.knobs)
    values = smooth_values(tuned, variables, subproblem.smoothings)
    cost = weighted_sum(tuned.criteria, values)
    gaps = excesses(tuned.criteria, values) + subproblem.biases + _aim(scaled)
    pulls = jnp.maximum(subproblem.multipliers + subproblem.weight * gaps, 0.0)
    total = compressed(cost + subproblem.floor, scaled.is_signed)
    total += jnp.sum(pulls**2 - subproblem.multipliers**2) / (2 * subproblem.weight)
    if scaled.problem.has_margins:
        dynamics = guarded_dynamics(tuned, variables.controller.controller(tuned.problem))
        total += subproblem.barrier * barrier(dynamics)
    return total + penalties(scaled, tuned, variables.controller), jnp.exp(compressed(cost, scaled.is_signed))


def subproblem_at(
    scaled: ScaledProblem, variables: Variables, smoothings: tuple, weight: float, barrier: float
) -> Subproblem:
    """One whose minimum lies at the solution `variables`, and so has their derivative."""
    tuned = scaled.at(variables.knobs)
    exact = excesses(tuned.criteria, _survey(tuned, variables, smoothings, jnp.array(False)).values) + _aim(
        scaled
    )
    smooth = excesses(tuned.criteria, smooth_values(tuned, variables, smoothings)) + _aim(scaled)
    active = exact > -2 * _aim(scaled)
    biases = jnp.where(active, 0.0, exact) - smooth
    zero = jnp.zeros(())
    return Subproblem(
        smoothings, biases, active * 1.0, zero + weight, zero + barrier, zero, zero, jnp.zeros((), int)
    )


class Constrained(PlainDirect):
    """Its starts do not race, since one that is not yet feasible may end best."""

    def begin(self, data: Data, variables: Variables) -> Start:
        tuned = data[0].at(variables.knobs)
        controller = variables.controller.controller(tuned.problem)
        smoothings = tuple(
            tuple(first_smoothing(part, part.loops(controller), self.frequencies) for part in goal.parts)
            for goal in tuned.criteria
        )
        none, zero = jnp.zeros(sum(goal.at_most is not None for goal in tuned.criteria)), jnp.zeros(())
        first_barrier = FIRST_BARRIER if tuned.problem.has_margins else LAST_BARRIER
        floor = zero
        if len(none) and not tuned.is_signed:
            floor = jnp.nan_to_num(weighted_sum(tuned.criteria, smooth_values(tuned, variables, smoothings)))
        first = Subproblem(
            smoothings,
            none,
            none,
            zero + FIRST_WEIGHT,
            zero + first_barrier,
            floor,
            zero + jnp.inf,
            jnp.zeros((), int),
        )
        return new_start(begin_descent(variables, flatten(variables), self.optimizer), first, variables)

    def evaluate(self, data: Data, context: Any, point: Any, step: Array) -> Evaluation:
        point = step_from(point, step)
        (value, cost), gradient = jax.value_and_grad(_lagrangian_and_cost, 1, True)(data[0], point, context)
        return Evaluation(point, value, flatten(gradient), cost)

    def tolerance(self, data: Data, context: Any) -> Float[Array, ""]:
        parts = data[0].parts
        grids = [grid for grids in context.smoothings for grid in grids]
        tolerances = [
            settling_tolerance(part, grid, SHARPEST) for part, grid in zip(parts, grids, strict=True)
        ]
        provisional = (context.barrier > 2 * LAST_BARRIER) | (context.last_violation > AIM)
        return jnp.stack([*tolerances, jnp.where(provisional, SUBPROBLEM_TOLERANCE, SMOOTH_TOLERANCE)]).max()

    def review(self, data: Data, start: Start) -> Start:
        (scaled, _), last, point, settled = (
            data,
            start.context,
            start.descent.best.point,
            start.descent.settled,
        )
        tuned = scaled.at(point.knobs)
        seen = _survey(tuned, point, last.smoothings, settled)
        over = excesses(tuned.criteria, seen.values)
        following, tightened, solved = _tightened(last, over + _aim(scaled), _aim(scaled) / 2, settled)
        following = replace(following, smoothings=seen.smoothings)
        if scaled.is_smoothed and len(over):
            biases = over - excesses(tuned.criteria, smooth_values(tuned, point, seen.smoothings))
            following = replace(following, biases=jnp.where(seen.changed | tightened, biases, last.biases))

        total = jnp.exp(compressed(weighted_sum(tuned.criteria, seen.values), scaled.is_signed))
        broken = jnp.maximum(over, 0.0).sum()
        following, lowered = _floor_lowered(following, total, broken)
        rank = jnp.where(broken > 0, INFEASIBLE * (1 + broken), total)
        reviewed = keep_if_better(replace(start, context=following), point, rank)
        changed, final = seen.changed | tightened | lowered, seen.final & solved & ~lowered
        reviewed = conclude(reviewed, self.optimizer, changed, final, scaled.negligible_cost)
        return replace(reviewed, converged=reviewed.converged & (rank <= reviewed.cost * (1 + SAME_POINT)))


def _aim(scaled: ScaledProblem) -> float:
    return AIM_IF_SMOOTHED if scaled.is_smoothed else AIM


def _survey(tuned: ScaledProblem, variables: Variables, smoothings: tuple, settled: Array) -> _Survey:
    """Each goal's exact value, and its smoothing for the next round."""
    controller = variables.controller.controller(tuned.problem)

    def of_part(part: ScaledProblem, smoothing: Smoothing) -> Sharpened:
        return sharpen(part, smoothing, part.loops(controller), settled, SHARPEST)

    seen = [
        [*map(of_part, goal.parts, grids)] for goal, grids in zip(tuned.criteria, smoothings, strict=True)
    ]
    values = [
        joined([part.user_cost(each.cost) for part, each in zip(goal.parts, found, strict=True)], goal.norm)
        for goal, found in zip(tuned.criteria, seen, strict=True)
    ]
    every = [each for found in seen for each in found]
    return _Survey(
        tuple(tuple(each.smoothing for each in found) for found in seen),
        values,
        jnp.stack([each.changed for each in every]).any(),
        jnp.stack([each.final for each in every]).all(),
    )


def _floor_lowered(last: Subproblem, cost: Array, broken: Array) -> tuple[Subproblem, Array]:
    """The multipliers follow the objective's change of slope."""
    due = (broken < NEARLY_FEASIBLE) & (last.floor > FLOOR_FALL * cost)
    floor = jnp.where(due, cost, last.floor)
    steeper = jnp.where(due, (cost + last.floor) / (cost + floor), 1.0)
    return replace(last, floor=floor, multipliers=steeper * last.multipliers), due


def _tightened(
    last: Subproblem, gaps: Array, tolerance: float, settled: Array
) -> tuple[Subproblem, Array, Array]:
    """The next subproblem, whether it differs, and whether the last was the final one."""
    # Zero when each bound either holds with no pull, or is met exactly.
    violation = jnp.abs(jnp.maximum(gaps, -last.multipliers / last.weight)).max(initial=0.0)
    stiffest = last.weight >= LARGEST_WEIGHT
    hopeless = stiffest & (gaps.max(initial=0.0) > tolerance)
    solved = ((violation <= tolerance) | hopeless) & (last.barrier < 2 * LAST_BARRIER)
    due = ~solved & (settled | (last.rounds >= PATIENCE))
    slow = (violation > WANTED_FALL * last.last_violation) & (violation > tolerance)
    following = replace(
        last,
        multipliers=jnp.where(due, jnp.maximum(last.multipliers + last.weight * gaps, 0.0), last.multipliers),
        weight=jnp.where(due & slow & ~stiffest, WEIGHT_GROWTH * last.weight, last.weight),
        barrier=jnp.where(due, jnp.maximum(last.barrier / BARRIER_FALL, LAST_BARRIER), last.barrier),
        last_violation=jnp.where(due | solved, violation, last.last_violation),
        rounds=jnp.where(due, 0, last.rounds + 1),
    )
    return following, due, solved
