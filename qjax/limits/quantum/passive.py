"""Passive controllers whose cost bounds the passive limit from above.

The convex problem only relaxes passivity, so its solution need not be a controller. It is fitted here by a
stable K that commutes with J, and scaled to a contraction, which vacuum fields complete to a passive system.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from qjax.limits.quantum.basis import Expansion, basis_functions, grid_peak
from qjax.limits.quantum.kernels import gram, right_inverse
from qjax.limits.quantum.loop import Loop
from qjax.limits.quantum.sampling import Grid
from qjax.linalg import is_hurwitz
from qjax.linalg.basics import adjoint, finite_or_zero
from qjax.linalg.small import products
from qjax.problem.parameters import passive_part
from qjax.systems import StateSpace, lft

# Rows of Ŷ this much smaller than the rest belong to outputs that reach nothing, and K is zero there.
DEAD_ROW = 1e-6


def passive_candidates(
    grid: Grid, R: Complex[Array, "f r y"], P22: StateSpace, wires: Float[Array, "u y"]
) -> tuple[Complex[Array, "3 f r y"], Bool[Array, " 3"]]:
    """R for the fitted controller, for none and for plain `wires`, and whether each loop is stable."""
    fitted = _fit(grid, jax.vmap(_controller)(grid.loop, R))
    fitted /= jnp.sqrt(jnp.maximum(grid_peak(jnp.linalg.eigvalsh(gram(_response(grid, fitted)))[:, -1]), 1))

    def close(coefficients: Array) -> tuple[Array, Array]:
        system = Expansion(grid.poles, coefficients[1:]).system() + StateSpace.static(coefficients[0])
        return jax.vmap(_parameter)(grid.loop, _response(grid, coefficients)), is_hurwitz(
            _loop_matrix(P22, system)
        )

    none = jnp.zeros_like(fitted)
    return lax.map(close, jnp.stack([fitted, none, none.at[0].set(wires)]))


def _loop_matrix(P22: StateSpace, K: StateSpace) -> Array:
    channels = [0, *range(K.inputs)]  # `lft` needs a channel to leave open
    return lft(P22[channels, channels], K).A


def _controller(loop: Loop, R: Complex[Array, "r y"]) -> Complex[Array, "u y"]:
    """The least K with Ŷ K = X̂."""
    Y, X = jnp.split(loop.fraction + products(R, loop.slope), 2, axis=1)
    damped = jnp.hstack([Y, DEAD_ROW * jnp.linalg.norm(Y) * jnp.eye(len(Y))])
    return products(right_inverse(damped)[: Y.shape[1]], X)


def _parameter(loop: Loop, K: Complex[Array, "u y"]) -> Complex[Array, "r y"]:
    """The R with Ŷ K = X̂."""
    graph = jnp.vstack([K, -jnp.eye(len(K))])
    return -products(products(loop.fraction, graph), right_inverse(products(loop.slope, graph)))


def _functions(grid: Grid) -> Complex[Array, "f 1+j"]:
    return jnp.c_[jnp.ones(len(grid.omega)), basis_functions(grid.poles, grid.omega)]


def _response(grid: Grid, coefficients: Float[Array, "1+j u y"]) -> Complex[Array, "f u y"]:
    return jnp.tensordot(_functions(grid), coefficients, 1)


def _fit(grid: Grid, K: Complex[Array, "f u y"]) -> Float[Array, "1+j u y"]:
    functions = _functions(grid)
    moments = (adjoint(functions) @ finite_or_zero(K).reshape(len(K), -1)).real
    coefficients = jnp.linalg.solve((adjoint(functions) @ functions).real, moments)
    return jax.vmap(passive_part)(coefficients.reshape(-1, *K.shape[1:]))
