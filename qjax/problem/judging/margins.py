"""Margins of stability: `min_decay` for the loop, and a controller that is stable by itself."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from qjax.problem.scaling import ScaledProblem, over_stack
from qjax.systems import StateSpace, h2_squared

# The search keeps this share beyond `min_decay`, for the error of a delay's model and of sealing a leak.
ALLOWANCE = 2e-5
# With no `min_decay`, a stable controller decays at least this fast, in units of the plant's fastest rate.
LEAST_CONTROLLER_DECAY = 1e-6

Stack = Float[Array, "plants n n"]


def guarded_dynamics(scaled: ScaledProblem, controller: StateSpace) -> list[Stack]:
    """Matrices that are all Hurwitz exactly when the loop is stable with the margins that were asked for."""
    problem, A = scaled.problem, scaled.loops(controller).A
    if not problem.has_margins:
        return [A]
    decay = 0.0 if problem.min_decay is None else problem.min_decay * (1 + ALLOWANCE)
    shifted = [(scaled.physical(A), decay)]
    if problem.stable_controller:
        shifted.append((controller.A[None], LEAST_CONTROLLER_DECAY if problem.min_decay is None else decay))
    return [A + shift * jnp.eye(A.shape[-1]) for A, shift in shifted]


def barrier(dynamics: list[Stack], shift: Array | float = 0.0) -> Float[Array, ""]:
    """The logarithm of the Gramians' trace, which grows without bound as a pole nears `shift`."""

    def gramian_trace(A: Array) -> Array:
        identity = jnp.eye(len(A))
        return h2_squared(StateSpace(A - shift * identity, identity, identity, 0 * identity))

    traces = [over_stack(gramian_trace, A).sum() for A in dynamics if A.size]
    return jnp.log(jnp.stack(traces).sum()) if traces else jnp.zeros(())
