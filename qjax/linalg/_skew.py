"""The canonical form of a real skew-symmetric matrix."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError
from qjax.linalg._arrays import as_matrix, on_device, require_square


def symplectic_form(n: int) -> Float[np.ndarray, "n n"]:
    """J = I ⊗ [[0, 1], [-1, 0]], of even order n."""
    if n < 0 or n % 2:
        raise InputError(f"Quadratures come in pairs, so the order of J must be even, but it is {n}.")
    upper = np.kron(np.eye(n // 2), [[0.0, 1.0], [0.0, 0.0]])
    return upper - upper.T


def skew_factor(Theta: Float[ArrayLike, "n n"]) -> Float[Array, "n n"]:
    """A real Σ with Θ = Σ J Σᵀ."""
    theta = as_matrix("Theta", Theta)
    require_square("Theta", theta)
    return _skew_factor(*on_device(theta))


@jax.jit
def _skew_factor(Theta: Array) -> Array:
    n = Theta.shape[0]
    if n == 0:
        return Theta
    values, vectors = jnp.linalg.eigh(1j * Theta)
    scaled = vectors[:, n // 2 :] * jnp.sqrt(2 * values[n // 2 :])
    return jnp.stack([scaled.imag, scaled.real], axis=-1).reshape(n, n)
