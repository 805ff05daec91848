"""Order reduction. The order of the result depends on the data, so this runs in NumPy and is not traced."""

import numbers

import jax
import numpy as np
import scipy

from qjax._checks import InputError, is_concrete
from qjax.linalg.basics import EPSILON
from qjax.linalg.inputs import require_finite
from qjax.linalg.spectrum import ROUNDING_MARGIN
from qjax.systems.scaling import balance
from qjax.systems.statespace import StateSpace, require_system

Realisation = tuple[np.ndarray, np.ndarray, np.ndarray]


def balanced_truncation(system: StateSpace, order: int) -> StateSpace:
    """Gᵣ with at most `order` states and ‖G - Gᵣ‖∞ ≤ 2 Σ σₖ, summed over the Hankel values left out.

    Modes that do not decay are kept as they are, and count towards `order`. States whose Hankel value is
    lost in rounding are always left out, so the result may be smaller than asked. This function does not
    work under `jit`, `vmap` or `grad`.
    """
    require_system("system", system)
    if not is_concrete(system):
        raise InputError("balanced_truncation needs concrete values. Call it outside jit, vmap and grad.")
    if not isinstance(order, numbers.Integral) or order < 0:
        raise InputError(f"order must be a whole number, 0 or more, but it is {order!r}.")
    require_finite(system=system)
    if system.states == 0:
        return system
    with jax.ensure_compile_time_eval():
        A, B, C, D = map(np.asarray, jax.tree.leaves(balance(system)))
    decaying, lasting = _split_by_stability(A, B, C)
    if order < len(lasting[0]):
        raise InputError(f"order must be at least {len(lasting[0])}, the number of poles that do not decay.")
    (A1, B1, C1), (A2, B2, C2) = _truncate(*decaying, order - len(lasting[0])), lasting
    return StateSpace(scipy.linalg.block_diag(A1, A2), np.vstack([B1, B2]), np.hstack([C1, C2]), D)


def _split_by_stability(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> tuple[Realisation, Realisation]:
    """Two systems that add up to the given one: with the decaying poles, and with the rest."""
    margin = ROUNDING_MARGIN * np.abs(A).max()
    T, U, k = scipy.linalg.schur(A, sort=lambda pole, _imag=None: pole.real < -margin)
    B, C = U.conj().T @ B, C @ U
    X = scipy.linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:]) if 0 < k < len(A) else T[:k, k:]
    return (T[:k, :k], B[:k] - X @ B[k:], C[:, :k]), (T[k:, k:], B[k:], C[:, k:] + C[:, :k] @ X)


def _truncate(A: np.ndarray, B: np.ndarray, C: np.ndarray, order: int) -> Realisation:
    """The square-root method, for a Hurwitz A."""
    if len(A) == 0:
        return A, B, C
    reachable, observable = _gramian_factor(A, B), _gramian_factor(A.conj().T, C.conj().T)
    U, hankel, Vh = np.linalg.svd(observable.conj().T @ reachable)
    rounding = len(A) * EPSILON * np.linalg.norm(observable, 2) * np.linalg.norm(reachable, 2)
    kept = min(order, np.count_nonzero(hankel > rounding))
    left = (observable @ U[:, :kept] / np.sqrt(hankel[:kept])).conj().T
    right = reachable @ Vh[:kept].conj().T / np.sqrt(hankel[:kept])
    return left @ A @ right, left @ B, C @ right


def _gramian_factor(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """L with L L* = P and A P + P A* + B B* = 0, by Hammarling's method.

    Forming P first would lose every Hankel value below 1e-8 of the largest.
    """
    T, U = scipy.linalg.schur(A, output="complex")
    rest, L = U.conj().T @ B, np.zeros_like(T)
    for k in reversed(range(len(A))):
        last, rest = rest[k], rest[:k]
        if (size := scipy.linalg.norm(last)) < np.finfo(float).tiny:
            continue
        L[k, k] = size / np.sqrt(-2 * T[k, k].real)
        row = last / size * np.sqrt(-2 * T[k, k].real)
        shifted = T[:k, :k] + T[k, k].conj() * np.eye(k)
        L[:k, k] = -scipy.linalg.solve_triangular(shifted, rest @ row.conj() + T[:k, k] * L[k, k])
        rest = rest - np.outer(L[:k, k], row)
    L = U @ L
    return L if np.iscomplexobj(A) else np.linalg.qr(np.hstack([L.real, L.imag]).T).R.T
