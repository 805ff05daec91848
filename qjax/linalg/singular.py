"""The largest singular value, by squaring M* M until only its top eigenspace is left.

For a small M this is faster than an SVD. It carries no derivative.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

from qjax.linalg.basics import adjoint, inner
from qjax.linalg.small import matmul

# However close the singular values, k squarings leave a relative error below 2⁻ᵏ.
MAX_SQUARINGS = 48
# Values that this many squarings have not begun to tell apart agree to 1e-13.
SQUARINGS_FOR_A_TIE = 20
ROUGH_SQUARINGS = 9

# A Hermitian matrix as its real plus its imaginary part. XLA runs real arithmetic several times faster.
Packed = Float[Array, "n n"]


@jax.jit
def largest_singular_value(M: Inexact[Array, "m n"]) -> Float[Array, ""]:
    def square(state: tuple) -> tuple:
        power, before, _, count = state
        power, purity = _squared(power)
        tied = (count >= SQUARINGS_FOR_A_TIE) & (purity - before < 1e-14)
        return power, purity, (purity < 1 - 1e-8) & ~tied & (count < MAX_SQUARINGS), count + 1

    return _from_power(M, lambda P: lax.while_loop(lambda state: state[2], square, (P, 0.0, True, 1))[0])


@jax.jit
def rough_singular_value(M: Inexact[Array, "m n"]) -> Float[Array, ""]:
    """Quicker in a batch. It is up to 0.1% low if another singular value is within 3% of the largest."""
    return _from_power(M, lambda power: lax.fori_loop(0, ROUGH_SQUARINGS, lambda _, P: _squared(P)[0], power))


def _from_power(M: Inexact[Array, "m n"], raised: Callable[[Packed], Packed]) -> Float[Array, ""]:
    M = lax.stop_gradient(M if M.shape[0] >= M.shape[1] else M.T)
    gram = matmul(adjoint(M), M)
    if len(gram) <= 2:
        middle = (gram[0, 0] + gram[-1, -1]).real / 2
        spread = gram - middle * jnp.eye(len(gram))
        return jnp.sqrt(middle + jnp.sqrt(inner(spread, spread) / 2))
    packed = gram.real + gram.imag
    trace = jnp.trace(packed)
    return jnp.where(trace == 0, 0.0, jnp.sqrt(inner(packed, raised(packed / trace))))


def _squared(power: Packed) -> tuple[Packed, Array]:
    """The square, scaled to trace 1, and its trace before that: 1 / m when m equal eigenvalues are left."""
    square = matmul((power + power.T) / 2, power) + matmul((power - power.T) / 2, power.T)
    purity = jnp.trace(square)
    return square / purity, purity
