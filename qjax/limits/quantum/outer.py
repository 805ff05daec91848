"""The outer factor of a transfer matrix of any rank, by least squares on a grid.

If T = C X + D for the states X(s), then every row [c d] [X; I] is stable. The outer factor's rows are those
that are largest at one point of the right half-plane among all that T bounds in the mean square (Szegő's
extremal problem). No Riccati equation is solved, so T may lose rank anywhere, at infinity too. An error in
the factor can loosen the bound but not break it, since the factor is stable whatever its coefficients.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Complex, Float

from qjax.limits.quantum.kernels import whiten
from qjax.linalg.basics import adjoint, squared_modulus
from qjax.linalg.small import products

# States that no input reaches are rounding, which is not stable. This price on every coefficient, relative to
# the size of the states against that of T, keeps theirs at zero.
RIDGE = 1e-9


def outer_factor(
    T: Complex[Array, "f rows m"],
    states: Complex[Array, "f n m"],
    measure: Float[Array, " f"],
    floor: Float[Array, ""],
    rank: int,
) -> Float[Array, "rank n"]:
    """Θ such that Λ = Θ `states` is outer and Λ*Λ = T*T + floor², keeping its `rank` largest rows.

    `measure` is the Poisson measure of the point, with the nodes' weights. The derivative is the least change
    that keeps the rows of Λ among those of T.
    """
    fixed_T, fixed_states, floor = lax.stop_gradient((T, states, floor))
    count, rows, m = T.shape
    padding = jnp.broadcast_to(floor * jnp.eye(m), (count, m, m))
    inner, whitener = jax.vmap(whiten)(jnp.concatenate([fixed_T, padding], axis=1))

    def as_columns(values: Complex[Array, "f k m"]) -> Float[Array, "_ k"]:
        weighted = (jnp.sqrt(measure)[:, None, None] * products(values, whitener)).mT.reshape(count * m, -1)
        return jnp.vstack([weighted.real, weighted.imag])

    design = as_columns(fixed_states)
    powers = [squared_modulus(part).sum(axis=(1, 2)) for part in (fixed_states, fixed_T)]
    ridge = RIDGE * jnp.sqrt(measure @ (powers[0] / (powers[1] + floor**2))) * jnp.eye(design.shape[1])
    basis, triangle = jnp.linalg.qr(jnp.vstack([design, ridge]))
    # The mean of a stable function under the Poisson measure is its value at the point.
    at_point = jnp.tensordot(measure, fixed_states.real, 1)
    directions = jnp.linalg.svd(solve_triangular(triangle, at_point, trans=1), full_matrices=False)[0]
    coefficients = solve_triangular(triangle, directions[:, :rank]).T

    mixing = products(products(coefficients @ fixed_states, whitener), adjoint(inner[:, :rows]))
    drift = products(mixing, T - fixed_T) - coefficients @ (states - fixed_states)
    return coefficients + solve_triangular(triangle, basis[: len(design)].T @ as_columns(drift)).T
