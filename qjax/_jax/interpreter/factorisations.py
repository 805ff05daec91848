"""JAX's primitives for linear algebra, in NumPy. As in XLA, a factorisation that fails gives NaN."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from qjax._jax.interpreter.arrays import Rules


def _or_nan(factorise: Callable[[np.ndarray], Sequence], A: np.ndarray) -> list[np.ndarray]:
    """NumPy would refuse a whole batch for one of its matrices."""
    if np.isfinite(A).all():
        try:
            return list(factorise(A))
        except np.linalg.LinAlgError:
            pass
    if A.ndim > 2:
        return [np.stack(parts) for parts in zip(*(_or_nan(factorise, each) for each in A), strict=True)]
    return [np.full_like(part, np.nan) for part in factorise(np.eye(*A.shape, dtype=A.dtype))]


def _eig(A: np.ndarray, *, compute_left_eigenvectors: bool, compute_right_eigenvectors: bool) -> list:
    if compute_left_eigenvectors:
        raise NotImplementedError
    factorise = np.linalg.eig if compute_right_eigenvectors else lambda A: [np.linalg.eigvals(A)]
    return [part.astype(np.result_type(A, np.complex64)) for part in _or_nan(factorise, A)]


def _eigh(A: np.ndarray, *, lower: bool) -> list:
    return _or_nan(lambda A: np.linalg.eigh(A, "L" if lower else "U"), A)[::-1]


def _svd(A: np.ndarray, *, full_matrices: bool, compute_uv: bool) -> list:
    if not compute_uv:
        return _or_nan(lambda A: [np.linalg.svdvals(A)], A)
    U, values, Vh = _or_nan(lambda A: np.linalg.svd(A, full_matrices), A)
    return [values, U, Vh]


def _qr(A: np.ndarray, *, pivoting: bool, full_matrices: bool) -> list:
    if pivoting:
        raise NotImplementedError
    return _or_nan(lambda A: np.linalg.qr(A, "complete" if full_matrices else "reduced"), A)


def _schur(A: np.ndarray, *, compute_schur_vectors: bool, sort_eig_vals: bool) -> list:
    if sort_eig_vals:
        raise NotImplementedError
    factorise = np.vectorize(scipy.linalg.schur, signature="(n,n)->(n,n),(n,n)")
    return _or_nan(factorise, A)[: 1 + compute_schur_vectors]


def _lu(A: np.ndarray) -> list:
    """With partial pivoting, a whole batch at each step."""
    *batch, rows, columns = A.shape
    table = A.reshape(-1, rows, columns).copy()
    each, pivots = np.arange(len(table)), np.zeros((len(table), min(rows, columns)), np.int32)
    for k in range(min(rows, columns)):
        column = table[:, k:, k]
        pivots[:, k] = best = k + (np.abs(column.real) + np.abs(column.imag)).argmax(axis=1)
        table[each, k], table[each, best] = table[each, best], table[each, k]
        pivot = table[:, k, k, None]
        table[:, k + 1 :, k] /= np.where(pivot == 0, 1, pivot)
        table[:, k + 1 :, k + 1 :] -= table[:, k + 1 :, k, None] * table[:, k, None, k + 1 :]
    pivots = pivots.reshape(*batch, -1)
    return [table.reshape(A.shape), pivots, _permutation(pivots, permutation_size=rows)]


def _permutation(pivots: np.ndarray, *, permutation_size: int) -> np.ndarray:
    swaps = pivots.reshape(-1, pivots.shape[-1])
    each, order = np.arange(len(swaps)), np.tile(np.arange(permutation_size, dtype=np.int32), (len(swaps), 1))
    for k, other in enumerate(swaps.T):
        order[each, k], order[each, other] = order[each, other], order[each, k]
    return order.reshape(*pivots.shape[:-1], permutation_size)


def _triangular_solve(
    A: Any, B: Any, *, left_side: bool, lower: bool, transpose_a: bool, conjugate_a: bool, unit_diagonal: bool
) -> np.ndarray:
    A = A.conj() if conjugate_a else A
    if transpose_a == left_side:
        A, lower = A.mT, not lower
    X, size = np.array(B if left_side else B.mT), A.shape[-1]
    for k in range(size) if lower else reversed(range(size)):
        row, known = slice(k, k + 1), slice(k) if lower else slice(k + 1, size)
        X[..., row, :] -= A[..., row, known] @ X[..., known, :]
        if not unit_diagonal:
            X[..., row, :] /= A[..., row, row]
    return X if left_side else X.mT


FACTORISATION_RULES: Rules = {
    "cholesky": lambda A: _or_nan(lambda A: [np.linalg.cholesky(A)], A)[0],
    "eig": _eig,
    "eigh": _eigh,
    "lu": _lu,
    "lu_pivots_to_permutation": _permutation,
    "qr": _qr,
    "schur": _schur,
    "svd": _svd,
    "triangular_solve": _triangular_solve,
}
