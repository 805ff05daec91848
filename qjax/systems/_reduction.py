"""Order reduction."""

import numpy as np

from qjax.linalg import lyapunov
from qjax.systems._balance import balance
from qjax.systems._statespace import StateSpace


def balanced_truncation(system: StateSpace, order: int) -> StateSpace:
    """The `order` states of a stable system with the largest Hankel singular values."""
    G = balance(system)
    A, B, C = np.asarray(G.A), np.asarray(G.B), np.asarray(G.C)

    def root(A: np.ndarray, B: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eigh(lyapunov(A, B @ B.conj().T))
        return vectors * np.sqrt(np.maximum(values, 0))

    R, L = root(A, B), root(A.conj().T, C.conj().T)
    U, hankel, Vh = np.linalg.svd(L.conj().T @ R)
    weight = hankel[:order] ** -0.5
    left, right = (L @ U[:, :order] * weight).conj().T, R @ Vh[:order].conj().T * weight
    return StateSpace(left @ A @ right, left @ B, C @ right, G.D)
