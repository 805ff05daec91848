"""Eigenvalues, singular values and the Schur form. No derivative ever passes through them."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Inexact

from qjax.linalg._basics import EPSILON, Square, adjoint, all_finite, finite_or_zero, inner
from qjax.linalg._small import matmul

ROUNDING_MARGIN = 64 * EPSILON
# However close the singular values, k squarings leave a relative error below 2⁻ᵏ.
MAX_SQUARINGS = 48


def poles_and_stability(A: Square) -> tuple[Complex[Array, " n"], Bool[Array, ""]]:
    """The eigenvalues of A, and whether all lie further left of the axis than rounding could put them."""
    A = lax.stop_gradient(A)
    # Each state gets a margin on its own time scale, so a slow pole beside a fast one still counts.
    margin = ROUNDING_MARGIN * jnp.sqrt(jnp.abs(A * A.T).sum(axis=1))
    poles = jnp.linalg.eigvals(finite_or_zero(A + jnp.diag(margin)))
    return poles, jnp.all(poles.real < 0) & all_finite(A)


def complex_schur(A: Square) -> tuple[Complex[Array, "n n"], Complex[Array, "n n"]]:
    """An upper triangular T and a unitary U with A = U T U*. Only the CPU has this."""
    A = lax.stop_gradient(A)
    T, U = lax.linalg.schur(finite_or_zero(A).astype(complex))
    return jnp.where(all_finite(A), T, jnp.nan), U


def largest_singular_value(M: Inexact[Array, "m n"]) -> Float[Array, ""]:
    """By squaring M* M until only its top eigenspace is left. For small M this is faster than an SVD."""
    M = lax.stop_gradient(M if M.shape[0] >= M.shape[1] else M.T)
    gram = matmul(adjoint(M), M)
    if len(gram) <= 2:
        middle = (gram[0, 0] + gram[-1, -1]).real / 2
        spread = gram - middle * jnp.eye(len(gram))
        return jnp.sqrt(middle + jnp.sqrt(inner(spread, spread) / 2))

    def square(state: tuple) -> tuple:
        power, _, count = state
        purity = inner(power, power)  # 1 only at rank one, since the trace is 1
        return matmul(power, adjoint(power)) / purity, purity, count + 1

    trace = jnp.trace(gram).real
    power, _, _ = lax.while_loop(
        lambda state: (state[1] < 1 - 1e-8) & (state[2] < MAX_SQUARINGS), square, (gram / trace, 0.0, 0)
    )
    return jnp.where(trace == 0, 0.0, jnp.sqrt(inner(gram, power)))
