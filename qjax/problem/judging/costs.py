"""The cost of a controller on a rational plant: exact, and smoothed for descent."""

import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError
from qjax.linalg import is_hurwitz
from qjax.optimize.trees import TINY
from qjax.problem.criteria import compressed
from qjax.problem.feedthrough import LEAK_TOLERANCE, leak
from qjax.problem.judging.smooth_peak import log_smooth_peak
from qjax.problem.scaling import ScaledProblem, in_time_unit, over_stack
from qjax.problem.statement import Problem
from qjax.systems import StateSpace, frequency_response, h2_squared, hinf_norm, lft, resolvent_response
from qjax.systems.statespace import require_system


def closed_loop(problem: Problem, controller: StateSpace) -> StateSpace:
    """The weighted closed loop W_out · LFT(plant, controller) · W_in. Any delays are modelled."""
    require_fit(problem, controller)
    return lft(problem.weighted_plant(), controller)


def smooth_cost(
    problem: Problem, controller: StateSpace, omega: Float[ArrayLike, " f"], sharpness: ArrayLike = 64.0
) -> Float[Array, ""]:
    """(Σ σᵖ)^(1/p) over the weighted closed loop's singular values at `omega`; infinite if it is unstable.

    As p = `sharpness` ≥ 4 grows, it falls to the peak gain on the grid. Descend on it, not on the
    H-infinity norm, which has a kink wherever two peaks are equal.
    """
    loop = closed_loop(problem, controller)
    peak = jnp.exp(log_smooth_peak(frequency_response(loop, omega), jnp.asarray(sharpness, float)))
    return jnp.where(is_hurwitz(loop.A), peak, jnp.inf)


def require_fit(problem: Problem, controller: StateSpace, name: str = "controller") -> None:
    require_system(name, controller)
    if controller.D.shape != (problem.width, problem.width):
        raise InputError(
            f"{name} must have {problem.width} inputs and outputs, two for each of the problem's "
            f"controller fields, but its D has shape {controller.D.shape}."
        )


def exact_costs(scaled: ScaledProblem, controller: StateSpace) -> Float[Array, " plants"]:
    """Of a plain problem, or of one part of a composite one."""
    costs = loop_costs(scaled, scaled.loops(controller))
    if scaled.problem.norm == "hinf" or scaled.problem.objective is not None:
        return costs
    sealed = jnp.abs(leak(scaled, controller.D)).max(axis=(1, 2)) <= LEAK_TOLERANCE
    return jnp.where(sealed, jnp.maximum(costs, 0.0), jnp.inf)


def loop_costs(scaled: ScaledProblem, loops: StateSpace) -> Float[Array, " plants"]:
    """`exact_costs`, but for any leak."""
    objective = scaled.problem.objective
    if objective is None:
        return over_stack(hinf_norm if scaled.problem.norm == "hinf" else h2_squared, loops)

    def of_one(loop: StateSpace) -> Array:
        value = jnp.asarray(objective(in_time_unit(loop, 1 / scaled.rate)))
        if value.shape != () or value.dtype.kind != "f":
            raise InputError(
                f"objective must return one real number, not {value.dtype} of shape {value.shape}."
            )
        return jnp.where(is_hurwitz(loop.A) & ~jnp.isnan(value), value, jnp.inf)

    return over_stack(of_one, loops)


def part_costs(scaled: ScaledProblem, controller: StateSpace) -> list[Array]:
    """The exact costs of each of `scaled.parts` on each plant, in the user's units."""
    return [part.user_cost(exact_costs(part, controller)) for part in scaled.parts]


def smooth_value(parts: tuple[ScaledProblem, ...], controller: StateSpace, grids: list[tuple]) -> Array:
    """A criterion's value in the user's units, on each part's (frequencies, sharpness)."""
    first, sharpness = parts[0], grids[0][1]
    if first.problem.objective is not None:
        costs = loop_costs(first, first.loops(controller))
        if not first.worst:
            return costs.mean()
        top = logsumexp(sharpness * compressed(costs, first.is_signed)) / sharpness
        return jnp.sinh(top) if first.is_signed else jnp.exp(top)
    logs = jnp.stack(
        [
            log_smooth_cost(part, part.loops(controller), *grid)
            for part, grid in zip(parts, grids, strict=True)
        ]
    )
    power = 1.0 if first.problem.norm == "h2" else sharpness
    return first.user_cost(jnp.exp(logsumexp(power * logs) / power))


def log_smooth_cost(
    scaled: ScaledProblem, loops: StateSpace, omega: Float[Array, "plants f"], sharpness: Array
) -> Float[Array, ""]:
    """The logarithm of the cost, with every maximum, over frequencies or plants, made a p-norm."""

    def of_one(loop: StateSpace, omega: Array) -> Array:
        if scaled.problem.norm == "h2":
            return jnp.log(jnp.maximum(h2_squared(loop), TINY))
        peak = log_smooth_peak(resolvent_response(loop, omega), sharpness)
        return jnp.where(is_hurwitz(loop.A), peak, jnp.inf)

    logs = over_stack(of_one, loops, omega)
    if len(logs) == 1:
        return logs[0]
    return logsumexp(sharpness * logs) / sharpness if scaled.worst else logsumexp(logs) - jnp.log(len(logs))
