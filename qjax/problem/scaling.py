"""A problem as the methods see it: in units where the plant's rates are near one, states balanced."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qjax.linalg import eigenvalues
from qjax.problem.statement import Problem
from qjax.systems import StateSpace, balance, lft
from qjax.youla.matching import with_weights

# Gains, relative to the plant's own, that rounding hides. An H2 cost is a square, so it loses them sooner.
NEGLIGIBLE_GAIN = {"h2": 3e-8, "hinf": 3e-10}
FEEDBACK_ORDERS = 3  # Markov parameters that set a rate; a free mass first shows in the second


class ScaledProblem(eqx.Module):
    """One controller for a stack of plants. An ordinary problem has a stack of one."""

    problem: Problem
    plants: StateSpace  # weighted, along a leading axis
    rate: Float[Array, ""]  # the unit of rate, in the user's units
    worst: bool = eqx.field(static=True)  # minimise the largest cost, not the mean

    def loops(self, controller: StateSpace) -> StateSpace:
        """The weighted closed loop of each plant."""
        return jax.vmap(lft, (0, None))(self.plants, controller)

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
        return cost * self.rate if self.problem.norm == "h2" else cost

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
        return self.cost_at(NEGLIGIBLE_GAIN[self.problem.norm])


def scale(problem: Problem, plants: StateSpace | None = None, worst: bool = False) -> ScaledProblem:
    """Scale `problem`, with the stack `plants` in place of its own plant if given."""
    rate = jax.lax.stop_gradient(_typical_rate(jax.lax.stop_gradient(problem)))

    def rescaled(system: StateSpace | None) -> StateSpace | None:
        return None if system is None else balance(in_time_unit(system, rate))

    problem = problem.replace(
        plant=rescaled(problem.plant),
        input_weight=rescaled(problem.input_weight),
        output_weight=rescaled(problem.output_weight),
        max_rate=None if problem.max_rate is None else problem.max_rate / rate,
    )
    if plants is None:
        return ScaledProblem(problem, stack_of_one(problem.weighted_plant()), rate, worst)

    def weighted(plant: StateSpace) -> StateSpace:
        shape = (problem.width, problem.width)
        return with_weights(
            balance(in_time_unit(plant, rate)), shape, problem.input_weight, problem.output_weight
        )

    return ScaledProblem(problem, jax.vmap(weighted)(plants), rate, worst)


def stack_of_one(system: StateSpace) -> StateSpace:
    return jax.tree.map(lambda leaf: leaf[None], system)


def in_time_unit(system: StateSpace, rate: Array) -> StateSpace:
    """G(rate·s). Splitting the factor between B and C keeps a realizable system realizable."""
    return StateSpace(system.A / rate, system.B / jnp.sqrt(rate), system.C / jnp.sqrt(rate), system.D)


def _typical_rate(problem: Problem) -> Float[Array, ""]:
    """The largest of the plant's pole sizes and its rates of feedback. No state basis changes it."""
    P22 = problem.plant[-problem.width :, -problem.width :]
    rates = [jnp.abs(eigenvalues(P22.A)).max(initial=0.0)]
    reached = P22.B
    for order in range(1, min(P22.states, FEEDBACK_ORDERS) + 1):
        rates.append((jnp.linalg.norm(P22.C @ reached) / problem.width**0.5) ** (1 / order))
        reached = P22.A @ reached
    rate = jnp.stack(rates).max()
    for weight in (problem.input_weight, problem.output_weight):
        if weight is not None and P22.states == 0:
            rate = jnp.maximum(rate, jnp.abs(eigenvalues(weight.A)).max(initial=0.0))
    return jnp.where(rate > 0, rate, 1.0)
