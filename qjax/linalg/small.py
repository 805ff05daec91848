"""Products and solves of small matrices.

Under `vmap` on a CPU, XLA calls a library routine once for each matrix of the batch, and below
8 x 8 the call costs more than the arithmetic. Written entry by entry, the batch is one fused loop.
"""

import functools
import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Inexact

from qjax.linalg.basics import EPSILON, squared_modulus

LONGEST_UNROLLED_SUM = 7
LARGEST_ELIMINATION = 8
UNTHREADED_COLUMNS, LARGEST_UNTHREADED = 4, 99  # OpenBLAS uses threads to factorise a larger matrix anyway


@jax.jit
def matmul(a: Inexact[Array, "*batch m k"], b: Inexact[Array, "*batch k n"]) -> Inexact[Array, "*batch m n"]:
    """a b, for matrices. Faster than `@` under `vmap` when they are small, but slower to compile."""
    inner = a.shape[-1]
    if min(a.ndim, b.ndim) < 2 or inner != b.shape[-2] or not 0 < inner <= LONGEST_UNROLLED_SUM:
        return a @ b
    return unrolled_product(a, b)


def unrolled_product(a: Array, b: Array) -> Array:
    """a b as a sum of outer products, which XLA fuses into one loop."""
    inner = a.shape[-1]
    columns, rows = jnp.split(a, inner, axis=-1), jnp.split(b, inner, axis=-2)
    return functools.reduce(operator.add, map(operator.mul, columns, rows))


@jax.jit
def solve(a: Inexact[Array, "n n"], b: Inexact[Array, "n k"]) -> Inexact[Array, "n k"]:
    """a⁻¹ b, and non-finite when a is singular. Faster than LAPACK under `vmap` when a is small."""
    n = a.shape[0]
    if a.shape != (n, n) or b.ndim != 2 or b.shape[0] != n or not 0 < n <= LARGEST_ELIMINATION:
        return jnp.linalg.solve(a, b)
    dtype = jnp.result_type(a, b, float)
    a, b = a.astype(dtype), b.astype(dtype)
    if n == 2:
        # Cramer's rule is as accurate as elimination at this order, and at no higher one.
        adjugate = a[::-1, ::-1].T * jnp.array([[1, -1], [-1, 1]])
        return matmul(adjugate / (a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]), b)
    return lax.custom_linear_solve(
        lambda x: matmul(a, x),
        b,
        solve=lambda _, right: _eliminate(a, right),
        transpose_solve=lambda _, right: _eliminate(a.T, right),
    )


def _eliminate(a: Array, b: Array) -> Array:
    """Gauss-Jordan elimination with partial pivoting."""
    n = a.shape[0]
    index = jnp.arange(n)[:, None]
    take = functools.partial(lax.dynamic_index_in_dim, allow_negative_indices=False)

    def clear_column(k: Array, table: Array) -> Array:
        pivot = jnp.argmax(jnp.where(index >= k, squared_modulus(take(table, k, 1)), -1))
        row = take(table, pivot, 0)
        row = row / take(row, k, 1)
        table = jnp.where(index == pivot, take(table, k, 0), table)
        return jnp.where(index == k, row, table - take(table, k, 1) * row)

    return lax.fori_loop(0, n, clear_column, jnp.concatenate([a, b], axis=1))[:, n:]


def inverse_or_nan(a: Inexact[Array, "n n"], terms: Array) -> Inexact[Array, "n n"]:
    """a⁻¹, or NaN when rounding in sums of size `terms`, from which a came, could make a singular."""
    inverse = solve(a, jnp.eye(a.shape[0]))
    # Unlike a condition number, this does not depend on the units of the rows and columns.
    sensitivity = jnp.sum(jnp.abs(lax.stop_gradient(inverse)) * lax.stop_gradient(terms).T)
    return inverse * jnp.where(16 * EPSILON * sensitivity < 1, 1.0, jnp.nan)


def products(a: Complex[Array, "*f p k"], b: Complex[Array, "*f k m"]) -> Complex[Array, "*f p m"]:
    """Products of many small complex matrices, as one fused loop and not a library call for each."""
    return jnp.sum(a[..., :, :, None] * b[..., None, :, :], axis=-2)


def unthreaded_inverse(a: Inexact[Array, "n n"]) -> Inexact[Array, "n n"]:
    """a⁻¹ by LAPACK, a few columns at a time.

    For a wider solve OpenBLAS wakes its threads, which then spin on the cores that XLA needs next.
    """
    n = len(a)
    if n > LARGEST_UNTHREADED:
        return jnp.linalg.inv(a)
    factors, _, order = lax.linalg.lu(a)
    blocks = -(-n // UNTHREADED_COLUMNS)
    columns = order[:, None] == np.arange(blocks * UNTHREADED_COLUMNS).reshape(blocks, 1, -1)
    solve_with = functools.partial(
        lax.linalg.triangular_solve, jnp.tile(factors, (blocks, 1, 1)), left_side=True
    )
    inverse = solve_with(solve_with(columns.astype(a.dtype), lower=True, unit_diagonal=True))
    return inverse.swapaxes(0, 1).reshape(n, -1)[:, :n]
