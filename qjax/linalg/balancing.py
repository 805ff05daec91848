"""Diagonal scaling that evens out the rows and columns of a matrix."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

MAX_SWEEPS = 200
SETTLED = 0.05  # octaves moved in one sweep


@jax.jit
def balancing_scales(A: Inexact[Array, "n n"]) -> Float[Array, " n"]:
    """Powers of two d such that diag(d)⁻¹ A diag(d) has rows and columns of like size.

    Osborne's iteration, with all states moved at once and by half a step. Scaling by d is exact in
    floating point, and d carries no derivative.
    """
    magnitude = jnp.abs(lax.stop_gradient(A))

    def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        scales, _, count = state
        # The diagonal counts, so a triangular matrix is not scaled without end.
        scaled = magnitude * scales / scales[:, None]
        rows, columns = scaled.sum(axis=1), scaled.sum(axis=0)
        step = jnp.where((rows > 0) & (columns > 0), jnp.sqrt(jnp.sqrt(rows / columns)), 1.0)
        moving = jnp.any((step > 2**SETTLED) | (step < 2**-SETTLED))
        return scales * step, moving, count + 1

    start = (jnp.ones(A.shape[0]), jnp.array(True), jnp.array(0))
    scales, _, _ = lax.while_loop(lambda state: state[1] & (state[2] < MAX_SWEEPS), sweep, start)
    return nearest_power_of_two(scales)


def nearest_power_of_two(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Round positive values by writing the exponent's bits: `exp2` is not exact."""
    bits = lax.bitcast_convert_type(values * 2**0.5, jnp.int64)
    return lax.bitcast_convert_type(bits & (0x7FF << 52), jnp.float64)
