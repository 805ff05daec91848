"""A problem as the methods see it: in units where the plant's rates are near one, states balanced."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qjax.linalg import eigenvalues
from qjax.problem.criteria import Criterion, weighted_sum
from qjax.problem.statement import Problem
from qjax.problem.tuning import Tuning, Values
from qjax.systems import StateSpace, balance, lft
from qjax.systems.delays import DelaySystem
from qjax.systems.scaling import rescaled, state_scales
from qjax.youla.matching import with_weights

# Gains, relative to the plant's own, that rounding hides. An H2 cost is a square, so it loses them sooner.
NEGLIGIBLE_GAIN = {"h2": 3e-8, "hinf": 3e-10}
FEEDBACK_ORDERS = 3  # Markov parameters that set a rate; a free mass first shows in the second

_SYSTEMS = ("plant", "input_weight", "output_weight")
_RATES = ("max_rate", "min_decay")


class ScaledProblem(eqx.Module):
    """One controller for a stack of plants. An ordinary problem has a stack of one.

    Any delays are replaced by their model, and any knobs are at the set-up's own values until `at`.
    """

    problem: Problem
    plants: StateSpace  # weighted, along a leading axis
    rate: Float[Array, ""]  # the unit of rate, in the user's units
    tuning: Tuning | None  # in the user's units
    scales: dict[str, Array]  # of each system's states, which stay fixed while the knobs turn
    criteria: tuple[Criterion, ...]  # of a composite problem, with scaled parts
    worst: bool = eqx.field(static=True)  # minimise the largest cost, not the mean
    delay_order: int | None = eqx.field(static=True)
    own_states: int = eqx.field(static=True)  # of the plant, before those of its delays' model
    is_signed: bool = eqx.field(static=True)

    def at(self, positions: Float[Array, " knobs"] | None) -> "ScaledProblem":
        """The same problem, in the same units, with its knobs at these positions."""
        if self.tuning is None or positions is None:
            return self
        return self.at_values(self.tuning.values(positions))

    def at_values(self, values: Values) -> "ScaledProblem":
        if self.tuning is None:
            return self
        built = self.tuning.build(values)
        criteria = tuple(
            replace(goal, parts=tuple(map(_filled, goal.parts, new.parts)))
            for goal, new in zip(self.criteria, built.goals if self.criteria else (), strict=True)
        )
        return replace(_filled(self, built), criteria=criteria)

    @property
    def parts(self) -> list["ScaledProblem"]:
        """Those of all the criteria, or the problem itself if it is a plain one."""
        return [part for goal in self.criteria for part in goal.parts] or [self]

    def loops(self, controller: StateSpace) -> StateSpace:
        """The weighted closed loop of each plant."""
        return over_stack(lambda plant: lft(plant, controller), self.plants)

    def physical(self, A: Float[Array, "plants n n"]) -> Float[Array, "plants m m"]:
        """The part of the loops' A that belongs to the plant and the controller, without the weights."""
        weight = self.problem.input_weight
        first = 0 if weight is None else weight.states
        kept = np.r_[first : first + self.problem.plant.states, self.plants.states : A.shape[-1]]
        return A if len(kept) == A.shape[-1] else A[:, kept][:, :, kept]

    @property
    def is_smoothed(self) -> bool:
        """Whether the cost is a maximum, which descent replaces by a p-norm."""
        return self.problem.norm == "hinf" or self.worst

    def overall(self, costs: Float[Array, " plants"]) -> Float[Array, ""]:
        return costs.max() if self.worst else costs.mean()

    def user_cost(self, cost: Array) -> Array:
        """From the positive cost that a search works with."""
        if self.criteria:
            return jnp.sinh(jnp.log(cost)) if self.is_signed else cost
        return cost * self.rate if self.problem.norm == "h2" and self.problem.objective is None else cost

    @property
    def fastest(self) -> Float[Array, ""]:
        """The fastest rate of the plant and its weights."""
        return jax.lax.stop_gradient(jnp.abs(self.plants.A).max(initial=1.0))

    def cost_at(self, fraction: float) -> Float[Array, ""]:
        """The cost of a loop whose gain is this `fraction` of the plant's natural gain."""
        width, plants, size = self.problem.width, self.plants, jnp.linalg.norm
        inputs = size(plants.B[..., :-width]) + size(plants.D[:, -width:, :-width])
        outputs = size(plants.C[:, :-width]) + size(plants.D[:, :-width, -width:])
        gain = fraction * inputs * outputs / len(plants.D)
        return gain**2 if self.problem.norm == "h2" else gain

    @property
    def negligible_cost(self) -> Float[Array, ""]:
        """A cost small enough to count as exact cancellation."""
        if self.is_signed or self.problem.objective is not None:
            return jnp.zeros(())
        if self.criteria:
            firsts = [goal.parts[0] for goal in self.criteria]
            return weighted_sum(self.criteria, [part.user_cost(part.negligible_cost) for part in firsts])
        return self.cost_at(NEGLIGIBLE_GAIN[self.problem.norm])


def scale(problem: Problem) -> ScaledProblem:
    rate = jax.lax.stop_gradient(_typical_rate(jax.lax.stop_gradient(problem)))
    goals = problem.goals if problem.is_composite else ()
    criteria = tuple(replace(goal, parts=tuple(_scale(part, rate) for part in goal.parts)) for goal in goals)
    return replace(_scale(problem, rate), criteria=criteria)


def _scale(problem: Problem, rate: Array) -> ScaledProblem:
    systems = _systems(jax.lax.stop_gradient(problem), problem.delay_order)
    scales = {name: state_scales(in_time_unit(system, rate)) for name, system in systems.items()}
    rates = {name: value / rate for name in _RATES if (value := getattr(problem, name)) is not None}
    fixed = problem.worst, problem.delay_order, _cut_open(problem).states, problem.is_signed
    empty = ScaledProblem(problem.replace(**rates), problem.plant, rate, problem.tuning, scales, (), *fixed)
    return _filled(empty, problem)


def stack_of_one(system: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[None], system)


def over_stack(function: Callable, *stacks: Any) -> Any:
    """`vmap`. A stack of one goes without it, which halves the time that tracing takes."""
    if len(jax.tree.leaves(stacks)[0]) > 1:
        return jax.vmap(function)(*stacks)
    return stack_of_one(function(*jax.tree.map(lambda leaf: jnp.squeeze(leaf, 0), stacks)))


def in_time_unit(system: StateSpace, rate: Array) -> StateSpace:
    """G(rate·s). Splitting the factor between B and C keeps a realizable system realizable."""
    return StateSpace(system.A / rate, system.B / jnp.sqrt(rate), system.C / jnp.sqrt(rate), system.D)


def _filled(units: ScaledProblem, source: Problem) -> ScaledProblem:
    """The `units` and their controller's form, with the systems of `source`."""
    systems = {
        name: rescaled(in_time_unit(system, units.rate), units.scales[name])
        for name, system in _systems(source, units.delay_order).items()
    }
    problem = units.problem.replace(**systems, objective=source.objective, tuning=None)
    if source.samples is None:
        return replace(units, problem=problem, plants=stack_of_one(problem.weighted_plant()))

    def weighted(sample: StateSpace | DelaySystem) -> StateSpace:
        plant = in_time_unit(_rational(sample, units.delay_order), units.rate)
        plant = balance(plant) if units.tuning is None else rescaled(plant, units.scales["plant"])
        return with_weights(plant, (problem.width,) * 2, problem.input_weight, problem.output_weight)

    return replace(units, problem=problem, plants=jax.vmap(weighted)(source.samples))


def _systems(problem: Problem, delay_order: int | None) -> dict[str, StateSpace]:
    systems = {name: getattr(problem, name) for name in _SYSTEMS} | {"plant": problem.true_plant}
    return {name: _rational(system, delay_order) for name, system in systems.items() if system is not None}


def _rational(system: StateSpace | DelaySystem, order: int | None) -> StateSpace:
    return system if isinstance(system, StateSpace) else system.model(order or 0)


def _cut_open(problem: Problem) -> StateSpace:
    """The plant with its delay lines open, since the poles of their model say only how long they are."""
    return problem.plant if problem.delayed is None else problem.delayed.system


def _typical_rate(problem: Problem) -> Float[Array, ""]:
    """The largest of the plant's pole sizes and its rates of feedback. No state basis changes it."""
    P22 = _cut_open(problem)[-problem.width :, -problem.width :]
    rates = [jnp.abs(eigenvalues(P22.A)).max(initial=0.0)]
    reached = P22.B
    for order in range(1, min(P22.states, FEEDBACK_ORDERS) + 1):
        rates.append((jnp.linalg.norm(P22.C @ reached) / problem.width**0.5) ** (1 / order))
        reached = P22.A @ reached
    rate = jnp.stack(rates).max()
    for weight in (problem.input_weight, problem.output_weight):
        if weight is not None and P22.states == 0:
            rate = jnp.maximum(rate, jnp.abs(eigenvalues(weight.A)).max(initial=0.0))
    if problem.delayed is not None:
        longest = problem.delayed.times.max()
        rate = jnp.where((rate == 0) & (longest > 0), 1 / longest, rate)
    return jnp.where(rate > 0, rate, 1.0)
