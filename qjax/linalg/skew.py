"""The canonical form of a real skew-symmetric matrix."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError
from qjax.linalg.balancing import nearest_power_of_two
from qjax.linalg.basics import EPSILON, largest
from qjax.linalg.inputs import (
    as_matrix,
    has_failed,
    on_device,
    require_finite,
    require_square,
    require_symmetry,
)

EQUILIBRATION_SWEEPS = 100


def symplectic_form(n: int) -> Float[np.ndarray, "n n"]:
    """J = I ⊗ [[0, 1], [-1, 0]], of even order n."""
    if n < 0 or n % 2:
        raise InputError(f"Quadratures come in pairs, so the order of J must be 0, 2, 4, ..., but it is {n}.")
    upper = np.eye(n, k=1) * (np.arange(n) % 2)
    return upper - upper.T


def skew_factor(Theta: Float[ArrayLike, "n n"]) -> Float[Array, "n n"]:
    """A real Σ with Θ = Σ J Σᵀ, for a real, skew-symmetric and non-singular Θ.

    Σ is unique up to a symplectic factor on the right. This one squeezes nothing needlessly: Θ = J gives
    Σ = I, and an orthogonal Θ gives an orthogonal Σ. It comes from elimination rather than eigenvectors,
    so repeated eigenvalues do no harm to Σ or its derivatives.

    Raises:
        InputError: if Θ is singular to working precision. Under `jit` or `vmap` the result is NaN instead.
    """
    theta = as_matrix("Theta", Theta)
    require_square("Theta", theta)
    if len(theta) % 2 or jnp.iscomplexobj(theta):
        raise InputError(
            f"Theta must be real and of even order, but it is {theta.dtype} of order {len(theta)}."
        )
    require_finite(Theta=theta)
    require_symmetry("Theta", theta, -1)
    Sigma = _skew_factor(*on_device(theta))
    if has_failed(Sigma):
        raise InputError("Theta is singular, so no basis turns it into J.")
    return Sigma


@jax.jit
def _skew_factor(Theta: Float[Array, "n n"]) -> Float[Array, "n n"]:
    n = Theta.shape[0]
    if n == 0:
        return Theta

    Theta = (Theta - Theta.T) / 2
    d = _equilibrating_scales(lax.stop_gradient(Theta))
    Theta = Theta / (d * d[:, None])
    rounding = 16 * n * EPSILON * largest(Theta)

    def split_off_pair(rest: Array, _: None) -> tuple[Array, Array]:
        """Take q pᵀ - p qᵀ from the rest so that its rank falls by two."""
        lengths = jnp.sum(rest**2, axis=1)
        # The first row that is long enough, not the longest, so that ties do not make Σ jump.
        row = rest[jnp.argmax(lengths > 0.4 * lengths.max())]
        length = jnp.linalg.norm(row)
        p = row / jnp.where(length > rounding, length, jnp.nan)
        q = rest @ p
        root = jnp.sqrt(jnp.linalg.norm(q))
        term = jnp.outer(q, p)
        return rest - (term - term.T), jnp.stack([q / root, p * root])

    return d[:, None] * lax.scan(split_off_pair, Theta, length=n // 2)[1].reshape(n, n).T


def _equilibrating_scales(Theta: Float[Array, "n n"]) -> Float[Array, " n"]:
    """Powers of two d that give the rows of Θᵢⱼ / (dᵢ dⱼ) like lengths, by Ruiz's iteration."""

    def sweep(_: Array, d: Array) -> Array:
        return d * jnp.sqrt(jnp.linalg.norm(Theta / (d * d[:, None]), axis=1))

    d = lax.fori_loop(0, EQUILIBRATION_SWEEPS, sweep, jnp.ones(Theta.shape[0]))
    return nearest_power_of_two(d / d[0])
