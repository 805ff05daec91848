"""Factorisations of the small matrices at one frequency, which `vmap` fuses into loops over the grid."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, Inexact

from qjax.linalg.basics import adjoint, squared_modulus
from qjax.linalg.small import products


def sweep(matrix: Inexact[Array, "m n"], count: int) -> tuple[Inexact[Array, "m n"], Float[Array, ""]]:
    """Gauss-Jordan elimination of the Hermitian block A of [[A, B], [C, D]], without pivoting.

    Returns [[A⁻¹, A⁻¹B], [-CA⁻¹, D - CA⁻¹B]] and log det A, which is not finite unless A is positive.
    """
    rows, columns = map(jnp.arange, matrix.shape)

    def eliminate(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, logarithm = state
        pivot, here = table[k, k].real, columns == k
        row = jnp.where(here, 1, table[k]) / pivot
        rest = jnp.where(here, 0, table) - table[:, k, None] * row
        return jnp.where(rows[:, None] == k, row, rest), logarithm + jnp.log(pivot)

    return lax.fori_loop(0, count, eliminate, (matrix, jnp.zeros(())))


def log_determinant(matrix: Complex[Array, "*batch n n"]) -> Float[Array, "*batch"]:
    """Of a Hermitian matrix, and not finite unless that is positive."""
    return jnp.vectorize(lambda matrix: sweep(matrix, len(matrix))[1], signature="(n,n)->()")(matrix)


def whiten(matrix: Complex[Array, "m n"]) -> tuple[Complex[Array, "m n"], Complex[Array, "n n"]]:
    """`matrix @ X` with orthonormal columns, and X, by Gram-Schmidt. Nothing is squared on the way."""
    rows, columns = matrix.shape
    index = jnp.arange(columns)

    def orthogonalise(step: Array, table: Array) -> Array:
        k = step % columns
        column = table[:, k] / jnp.sqrt(squared_modulus(table[:rows, k]).sum())
        overlaps = jnp.where(index > k, (column[:rows, None].conj() * table[:rows]).sum(axis=0), 0)
        return jnp.where(index == k, column[:, None], table - column[:, None] * overlaps)

    # The second pass restores the orthogonality that the first loses to rounding.
    table = lax.fori_loop(0, 2 * columns, orthogonalise, jnp.vstack([matrix, jnp.eye(columns)]))
    return table[:rows], table[rows:]


def right_inverse(matrix: Complex[Array, "r m"]) -> Complex[Array, "m r"]:
    """The pseudo-inverse of a matrix with independent rows, however different their sizes."""
    orthonormal, whitener = whiten(adjoint(matrix))
    return products(orthonormal, adjoint(whitener))


def gram(matrix: Complex[Array, "*batch m n"]) -> Complex[Array, "*batch m m"]:
    """M M*."""
    return products(matrix, adjoint(matrix))


def congruence(
    outer: Complex[Array, "*batch m n"], middle: Complex[Array, "*batch n n"]
) -> Complex[Array, "*batch m m"]:
    """M X M*."""
    return products(products(outer, middle), adjoint(outer))


def hermitian(entries: Float[Array, "*batch n n"]) -> Complex[Array, "*batch n n"]:
    """The symmetric part of `entries`, plus i times the skew part."""
    return (entries + entries.mT) / 2 + 0.5j * (entries - entries.mT)


def as_real(values: Complex[Array, "*batch n"]) -> Float[Array, "*batch 2n"]:
    return jnp.concatenate([values.real, values.imag], axis=-1)


def real_form(matrix: Complex[Array, "*batch n n"]) -> Float[Array, "*batch 2n 2n"]:
    """The real matrix that acts on `as_real` of a vector."""
    return jnp.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
