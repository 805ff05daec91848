"""Eigenvalues, singular values and the Schur form. No derivative ever passes through them."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Inexact

from qjax.linalg._basics import EPSILON, Square, adjoint, all_finite, finite_or_zero, inner, state_rates
from qjax.linalg._platform import by_platform
from qjax.linalg._qr_algorithm import eigenvalues_by_rotations, schur_by_rotations
from qjax.linalg._small import matmul

ROUNDING_MARGIN = 64 * EPSILON
# However close the singular values, k squarings leave a relative error below 2⁻ᵏ.
MAX_SQUARINGS = 48
# On the device the steps in sequence grow as the square of the size. Beyond this, batches are small anyway.
LARGEST_ON_DEVICE = 64


@jax.jit
def eigenvalues(A: Inexact[Array, "*batch n n"]) -> Complex[Array, "*batch n"]:
    """In no particular order. Unless A is large they stay on a GPU, where `eigvals` goes to the host."""
    if A.ndim > 2:
        return jax.vmap(eigenvalues)(A)
    if A.size == 0:
        return jnp.zeros(0, complex)
    on_device = eigenvalues_by_rotations if len(A) <= LARGEST_ON_DEVICE else jnp.linalg.eigvals
    like = jax.ShapeDtypeStruct(A.shape[:1], complex)
    found = by_platform(finite_or_zero(A), like, cpu=jnp.linalg.eigvals, default=on_device)
    return jnp.where(all_finite(A), found, jnp.nan)


def poles_and_stability(A: Square) -> tuple[Complex[Array, " n"], Bool[Array, ""]]:
    poles = eigenvalues(with_margin(A))
    return poles, jnp.all(poles.real < 0)


def with_margin(A: Square) -> Square:
    """A with its poles moved right by as much as rounding could have moved them left.

    Each state gets a margin on its own time scale, so a slow pole beside a fast one still counts as stable.
    """
    return A + jnp.diag(ROUNDING_MARGIN * state_rates(A))


def complex_schur(A: Square) -> tuple[Complex[Array, "n n"], Complex[Array, "n n"]]:
    """An upper triangular T and a unitary U with A = U T U*."""
    finite = finite_or_zero(A).astype(complex)
    T, U = by_platform(finite, (finite, finite), cpu=lax.linalg.schur, default=schur_by_rotations)
    return jnp.where(all_finite(A), T, jnp.nan), U


@jax.jit
def largest_singular_value(M: Inexact[Array, "m n"]) -> Float[Array, ""]:
    """By squaring M* M until only its top eigenspace is left. For small M this is faster than an SVD."""
    M = lax.stop_gradient(M if M.shape[0] >= M.shape[1] else M.T)
    gram = matmul(adjoint(M), M)
    if len(gram) <= 2:
        middle = (gram[0, 0] + gram[-1, -1]).real / 2
        spread = gram - middle * jnp.eye(len(gram))
        return jnp.sqrt(middle + jnp.sqrt(inner(spread, spread) / 2))

    # In real arithmetic, which XLA runs several times faster.
    def square(state: tuple) -> tuple:
        real, imag, _, count = state
        purity = inner(real, real) + inner(imag, imag)  # 1 only at rank one, since the trace is 1
        mixed = matmul(imag, real.T)
        real = matmul(real, real.T) + matmul(imag, imag.T)
        return real / purity, (mixed - mixed.T) / purity, purity, count + 1

    trace = jnp.trace(gram).real
    real, imag, _, _ = lax.while_loop(
        lambda state: (state[2] < 1 - 1e-8) & (state[3] < MAX_SQUARINGS),
        square,
        (gram.real / trace, gram.imag / trace, 0.0, 0),
    )
    return jnp.where(trace == 0, 0.0, jnp.sqrt(inner(gram.real, real) + inner(gram.imag, imag)))
