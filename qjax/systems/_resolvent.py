"""The frequency response by one linear solve for each frequency."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from qjax.systems._statespace import StateSpace


@jax.jit
def resolvent_response(
    system: StateSpace, omega: Float[Array, " frequencies"]
) -> Complex[Array, "frequencies outputs inputs"]:
    """G(iω) = C (iωI - A)⁻¹ B + D at finite frequencies, with no checks."""
    identity = jnp.eye(system.states)
    return jax.vmap(
        lambda w: system.C @ jnp.linalg.solve(1j * w * identity - system.A, system.B + 0j) + system.D
    )(omega)
