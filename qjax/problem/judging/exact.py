"""Costs with none of a search's shortcuts: the true exp(−sτ) for a model, and adaptive panels for a grid."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qjax._checks import is_concrete
from qjax.linalg import eigenvalues
from qjax.problem.criteria import Criterion, joined, weighted_sum
from qjax.problem.judging.costs import part_costs, require_fit
from qjax.problem.scaling import in_time_unit, scale, stack_of_one
from qjax.problem.statement import Problem
from qjax.quantum.goals.sensing import ReferredNoise
from qjax.systems import StateSpace, balance, lft
from qjax.systems.delays import DelaySystem, Verdict, judge, require_lossy_ring

UNRESOLVED = 1e-6  # a mean with a larger relative error diverges, as at a zero of the signal


class Costs(NamedTuple):
    """In the user's units."""

    total: Float[Array, ""]
    of_plants: Float[Array, " plants"]
    of_goals: Float[Array, " goals"]


def cost(problem: Problem, controller: StateSpace) -> Float[Array, ""]:
    """The squared H2 norm or the H-infinity norm of the weighted closed loop; infinite if it is unstable.

    With several goals it is their weighted sum. Whether their bounds hold is for `certify` to say.
    """
    require_fit(problem, controller)
    if not has_shortcuts(problem):
        return _cost(problem.replace(tuning=None), controller)
    return gathered(problem.goals, true_costs(problem, controller)[0], problem.worst).total


@jax.jit
def _cost(problem: Problem, controller: StateSpace) -> Float[Array, ""]:
    scaled = scale(problem)
    return gathered(
        scaled.criteria, part_costs(scaled, in_time_unit(controller, scaled.rate)), scaled.worst
    ).total


def gathered(goals: tuple[Criterion, ...], costs: list[Array], worst: bool) -> Costs:
    """From the costs of each part on each plant. With no `goals` there is one part."""
    overall = [each.max() if worst else each.mean() for each in costs]
    if not goals:
        return Costs(overall[0], costs[0], overall[0][None])

    def by_goal(of_parts: list[Array]) -> list[Array]:
        parts = iter(of_parts)
        return [joined([next(parts) for _ in goal.parts], goal.norm) for goal in goals]

    def total(values: list[Array]) -> Array:
        finite = jnp.isfinite(jnp.stack(values)).all(axis=0)  # also where a factor is zero
        return jnp.where(finite, weighted_sum(goals, values), jnp.inf)

    return Costs(total(by_goal(overall)), total(by_goal(costs)), jnp.stack(by_goal(overall)))


def has_shortcuts(problem: Problem) -> bool:
    """Whether a search only approximates the cost."""
    parts = [problem, *(part for goal in problem.criteria for part in goal.parts)]
    return problem.delayed is not None or any(isinstance(part.objective, ReferredNoise) for part in parts)


def true_costs(problem: Problem, controller: StateSpace) -> tuple[list[Array], Array, Array | None]:
    """Each part's costs on each plant, the largest of their errors, and with delays the slowest decay."""
    found = [
        _of_part(part.replace(description=""), controller, problem.min_decay)
        for goal in problem.goals
        for part in goal.parts
    ]
    return (
        [costs for costs, _, _ in found],
        jnp.stack([error.max() for _, error, _ in found]).max(),
        found[0][2],
    )


def _of_part(
    part: Problem, controller: StateSpace, min_decay: Array | None
) -> tuple[Array, Array, Array | None]:
    verdicts = None if part.delayed is None else true_verdicts(part, controller, min_decay)
    if verdicts is None or part.objective is not None:
        costs, errors = _without_verdict(part, controller)
    else:
        costs, errors = verdicts.cost, verdicts.error
    if verdicts is None:
        return costs, errors, None
    return jnp.where(verdicts.resolved & verdicts.stable, costs, jnp.inf), errors, verdicts.decay.min()


@jax.jit
def _without_verdict(part: Problem, controller: StateSpace) -> tuple[Array, Array]:
    """A user's objective takes a rational loop, so it sees the model of any delay."""
    objective, scaled = part.objective, scale(part)
    controller_in_units = in_time_unit(controller, scaled.rate)
    (costs,) = part_costs(scaled, controller_in_units)
    if not isinstance(objective, ReferredNoise):
        return costs, jnp.zeros_like(costs)

    def resolved(pair: tuple) -> tuple[Array, Array]:
        plant, A = pair
        loop = plant.close(controller) if isinstance(plant, DelaySystem) else balance(lft(plant, controller))
        return objective.resolved(loop, eigenvalues(A) * scaled.rate)

    plants = stack_of_one(part.true_plant) if part.samples is None else part.samples
    means, errors = jax.lax.map(resolved, (plants, scaled.loops(controller_in_units).A))
    return jnp.where(jnp.isfinite(costs) & (errors <= UNRESOLVED * means), means, jnp.inf), errors


def true_verdicts(problem: Problem, controller: StateSpace, min_decay: Array | None = None) -> Verdict:
    """One for each sample, along a leading axis. The poles are the physical loop's, without the weights'."""
    asked = 0.0 if min_decay is None else min_decay
    assert problem.delayed is not None
    if problem.samples is None:
        return stack_of_one(_verdict(problem, controller, asked, problem.delayed))
    return _verdicts_of_samples(problem, controller, asked)


@jax.jit
def _verdicts_of_samples(problem: Problem, controller: StateSpace, asked: Array) -> Verdict:
    return jax.lax.map(partial(_verdict, problem, controller, asked), problem.samples)


def _verdict(problem: Problem, controller: StateSpace, asked: Array | float, plant: DelaySystem) -> Verdict:
    loop, weights = plant.close(controller), (problem.input_weight, problem.output_weight)
    is_plain = problem.objective is None and all(weight is None for weight in weights)
    verdict = judge(loop, problem.norm if is_plain else None, asked)
    if not is_plain and problem.objective is None:
        costs = judge(loop.weighted(*weights), problem.norm)
        verdict = verdict._replace(
            resolved=verdict.resolved & costs.resolved, cost=costs.cost, error=costs.error
        )
    # In a ring, `decay` is only a bound, which may lie below a margin that was shown to hold.
    shown = jnp.where(verdict.fast_enough, jnp.nextafter(asked, jnp.inf), -jnp.inf)
    return verdict._replace(decay=jnp.maximum(verdict.decay, shown))


def require_lossy_rings(problem: Problem, feedthrough: jax.Array | None) -> None:
    """Refuse a ring that keeps all its light at infinite frequency when the controller has this D."""
    if problem.delayed is not None and is_concrete((problem.delayed, feedthrough)):
        # A free feedthrough can open any ring through the controller, so only the others count then.
        gain = np.zeros((problem.width,) * 2) if feedthrough is None else feedthrough
        loop = problem.delayed.close(StateSpace.static(gain))
        if is_concrete(loop):
            require_lossy_ring(loop)
