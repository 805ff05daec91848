"""The shifted QR algorithm, in array operations that a GPU can take for a whole batch at once.

No shape depends on the data. A matrix that has split into diagonal blocks stays whole, and each block gets
a shift of its own.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Inexact

from qjax.linalg.balancing import balancing_scales
from qjax.linalg.basics import EPSILON, Square, largest, state_rates

Matrix = Complex[Array, "n n"]
Basis = Inexact[Array, "rows n"]

MAX_SWEEPS_PER_EIGENVALUE = 30  # about three are needed
SWEEPS_BETWEEN_KICKS = 10


@jax.jit
def eigenvalues_by_rotations(A: Square) -> Complex[Array, " n"]:
    """The eigenvalues of a matrix within rounding of A, or NaN if the sweeps do not end."""
    scales = balancing_scales(A)
    return jnp.diag(_triangular(A * scales / scales[:, None], jnp.zeros((0, len(A))))[0])


@jax.jit
def schur_by_rotations(A: Square) -> tuple[Matrix, Basis]:
    """An upper triangular T and a unitary U with A = U T U*. T is NaN if the sweeps do not end."""
    return _triangular(A, jnp.eye(len(A)))


def _triangular(A: Square, basis: Basis) -> tuple[Matrix, Basis]:
    """U* A U, and `basis` times U."""
    # The shifts come from the last states. If those are the slowest, they keep their digits.
    order = jnp.argsort(-state_rates(A))
    A, basis = A[order][:, order].astype(complex), basis[:, order].astype(complex)
    if len(A) == 1:
        return A, basis

    def sweep(state: tuple[Matrix, Basis, Array]) -> tuple[Matrix, Basis, Array]:
        H, basis, count = state
        shifts = jnp.diag(_shifts(H, kick=count % SWEEPS_BETWEEN_KICKS == 0))
        H, basis = _swap_factors(H - shifts, basis)
        return _split(H + shifts), basis, count + 1

    H, basis = lax.fori_loop(0, len(A) - 2, _clear_column, (A, basis))
    H, basis, _ = lax.while_loop(
        lambda state: jnp.diag(state[0], -1).any() & (state[2] <= MAX_SWEEPS_PER_EIGENVALUE * len(A)),
        sweep,
        (_split(H), basis, jnp.array(1)),
    )
    return jnp.where(jnp.diag(H, -1).any(), jnp.nan, H), basis


def _clear_column(k: Array, pair: tuple[Matrix, Basis]) -> tuple[Matrix, Basis]:
    """Zeros below the subdiagonal in column k, by a Householder reflection."""
    (A, basis), index = pair, jnp.arange(len(pair[0]))
    column = jnp.where(index > k, A[:, k], 0)
    phase = jnp.where(column == 0, 1, jnp.sign(column))
    normal = column + (index == k + 1) * phase * jnp.linalg.norm(column)
    normal = jnp.where(jnp.where(index > k + 1, column, 0).any(), normal / jnp.linalg.norm(normal), 0)
    A -= 2 * jnp.outer(normal, normal.conj() @ A)
    return A - 2 * jnp.outer(A @ normal, normal.conj()), basis - 2 * jnp.outer(basis @ normal, normal.conj())


def _split(H: Matrix) -> Matrix:
    """The Hessenberg part of H, without the subdiagonal entries lost in the rounding of their neighbours."""
    sizes, below = jnp.abs(jnp.diag(H)), jnp.diag(H, -1)
    matters = jnp.abs(below) > EPSILON * (sizes[:-1] + sizes[1:] + EPSILON * largest(H))
    return jnp.triu(H) + jnp.diag(jnp.where(matters, below, 0), -1)


def _shifts(H: Matrix, kick: Array) -> Complex[Array, " n"]:
    """For each row, Wilkinson's shift from the last 2 x 2 corner of its block. A kick breaks a cycle."""
    diagonal, below = jnp.diag(H), jnp.diag(H, -1)
    half_gap, coupling = (diagonal[:-1] - diagonal[1:]) / 2, below * jnp.diag(H, 1)
    root = jnp.sqrt(half_gap**2 + coupling)
    far = half_gap + jnp.where((half_gap.conj() * root).real < 0, -root, root)
    moves = jnp.where(kick, (0.6 + 0.4j) * jnp.abs(below), jnp.where(far == 0, 0, -coupling / far))
    ends_block = jnp.append(below == 0, True)
    last_rows = lax.cummin(jnp.where(ends_block, jnp.arange(len(H)), len(H)), reverse=True)
    return (diagonal + jnp.pad(moves, (1, 0)))[last_rows]


def _swap_factors(H: Matrix, basis: Basis) -> tuple[Matrix, Basis]:
    """R Q and `basis` times Q, where H = Q R and Q is a chain of Givens rotations."""

    def rotate_rows(upper: Array, step: tuple[Array, Array]) -> tuple[Array, tuple]:
        k, lower = step
        radius = jnp.hypot(jnp.abs(upper[k]), jnp.abs(lower[k]))
        c, s = jnp.where(lower[k] == 0, jnp.array([1, 0]), jnp.stack([upper[k], lower[k]]) / radius)
        return c * lower - s * upper, (c.conj() * upper + s.conj() * lower, c, s)

    def rotate_columns(left: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
        right, c, s = step
        return c.conj() * right - s.conj() * left, c * left + s * right

    last, (rows, c, s) = lax.scan(rotate_rows, H[0], (jnp.arange(len(H) - 1), H[1:]))
    both = jnp.vstack([jnp.triu(jnp.vstack([rows, last])), basis])
    last, columns = lax.scan(rotate_columns, both[:, 0], (both.T[1:], c, s))
    both = jnp.vstack([columns, last]).T
    return both[: len(H)], both[len(H) :]
