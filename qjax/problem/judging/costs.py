"""The cost of a controller: exact, and smoothed for descent."""

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError
from qjax.linalg import is_hurwitz
from qjax.optimize.trees import TINY
from qjax.problem.feedthrough import LEAK_TOLERANCE, leak
from qjax.problem.judging.delays import true_verdicts
from qjax.problem.judging.smooth_peak import log_smooth_peak
from qjax.problem.scaling import ScaledProblem, in_time_unit, scale
from qjax.problem.statement import Problem
from qjax.systems import StateSpace, frequency_response, h2_squared, hinf_norm, lft, resolvent_response
from qjax.systems.statespace import require_system


def closed_loop(problem: Problem, controller: StateSpace) -> StateSpace:
    """The weighted closed loop W_out · LFT(plant, controller) · W_in. Any delays are modelled."""
    require_fit(problem, controller)
    return lft(problem.weighted_plant(), controller)


def cost(problem: Problem, controller: StateSpace) -> Float[Array, ""]:
    """The squared H2 norm or the H-infinity norm of the weighted closed loop; infinite if it is unstable."""
    require_fit(problem, controller)
    if problem.delayed is None:
        return _cost(problem.replace(tuning=None), controller)
    costs = true_verdicts(problem, controller).cost
    return costs.max() if problem.worst else costs.mean()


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


@jax.jit
def _cost(problem: Problem, controller: StateSpace) -> Float[Array, ""]:
    scaled = scale(problem)
    return scaled.user_cost(scaled.overall(exact_costs(scaled, in_time_unit(controller, scaled.rate))))


def exact_costs(scaled: ScaledProblem, controller: StateSpace) -> Float[Array, " plants"]:
    loops = scaled.loops(controller)
    if scaled.problem.norm == "hinf":
        return jax.vmap(hinf_norm)(loops)
    sealed = jnp.abs(leak(scaled, controller.D)).max(axis=(1, 2)) <= LEAK_TOLERANCE
    return jnp.where(sealed, jnp.maximum(jax.vmap(h2_squared)(loops), 0.0), jnp.inf)


def log_smooth_cost(
    scaled: ScaledProblem, loops: StateSpace, omega: Float[Array, "plants f"], sharpness: Array
) -> Float[Array, ""]:
    """The logarithm of the cost, with every maximum, over frequencies or plants, made a p-norm."""

    def of_one(loop: StateSpace, omega: Array) -> Array:
        if scaled.problem.norm == "h2":
            return jnp.log(jnp.maximum(h2_squared(loop), TINY))
        peak = log_smooth_peak(resolvent_response(loop, omega), sharpness)
        return jnp.where(is_hurwitz(loop.A), peak, jnp.inf)

    logs = jax.vmap(of_one)(loops, omega)
    if len(logs) == 1:
        return logs[0]
    return logsumexp(sharpness * logs) / sharpness if scaled.worst else logsumexp(logs) - jnp.log(len(logs))
