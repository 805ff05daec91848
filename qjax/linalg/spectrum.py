"""Eigenvalues and the Schur form. No derivative ever passes through them."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Inexact

from qjax._jax.platform import by_platform
from qjax.linalg.basics import EPSILON, Square, all_finite, finite_or_zero, state_rates
from qjax.linalg.qr_algorithm import eigenvalues_by_rotations, schur_by_rotations

ROUNDING_MARGIN = 64 * EPSILON
CLEAR_DECAY = 1e-13  # closing a loop and finding its poles costs some hundred roundings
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


def spectral_abscissa(A: Inexact[Array, "*batch n n"]) -> Float[Array, "*batch"]:
    return eigenvalues(A).real.max(axis=-1, initial=-jnp.inf)


def is_clearly_stable(A: Array, abscissa: Float[Array, "*batch"], source: Square) -> Bool[Array, "*batch"]:
    """Whether the poles lie left of the axis by more than the rounding of A, or of its `source`."""
    size = jnp.maximum(jnp.linalg.norm(A, axis=(-2, -1)), jnp.linalg.norm(source))
    return abscissa < -CLEAR_DECAY * size


def poles_and_stability(A: Square) -> tuple[Complex[Array, " n"], Bool[Array, ""]]:
    poles = eigenvalues(with_margin(A))
    return poles, all_decay(poles)


def all_decay(poles: Complex[Array, " n"]) -> Bool[Array, ""]:
    return jnp.all(poles.real < 0)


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
