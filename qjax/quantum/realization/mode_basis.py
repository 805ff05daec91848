"""The choice of modes in which a realizable system is simplest to build."""

from collections.abc import Callable

import numpy as np
import scipy

from qjax.linalg import symplectic_form
from qjax.quantum.conventions import complex_form, real_form

Matrices = tuple[np.ndarray, np.ndarray]

LEAST_COMMUTATOR = 1e-3  # of two orthonormal quadratures, for which 1 is no squeezing
MOST_SQUEEZING = 10.0  # of a mode's variance, to rid one mirror of its gain


def cascade_form(A: np.ndarray, C: np.ndarray) -> Matrices:
    """A and C in a symplectic basis where later modes act on earlier ones only through a† terms.

    This is the Schur form of the passive part of A, so a passive system becomes a pure cascade. The
    phase of each mode makes its strongest mirror real.
    """
    if not A.size:
        return A, C
    A, C = min([(A, C), *_unsqueezed(A, C)], key=_size)
    _, vectors = scipy.linalg.schur(complex_form(A)[0], output="complex")
    vectors = vectors[:, ::-1]
    mirrors = complex_form(C)[0] @ vectors
    if mirrors.size:
        vectors = vectors * np.exp(
            -1j * np.angle(mirrors[np.abs(mirrors).argmax(axis=0), range(len(vectors))])
        )
    basis = real_form(vectors)
    return basis.T @ A @ basis, C @ basis


def pure_cascade(A: np.ndarray, C: np.ndarray) -> Matrices | None:
    """A and C in a symplectic basis where no mode acts on an earlier one, so that none needs a coupling.

    Symplectic Gram-Schmidt on the real Schur vectors keeps their invariant subspaces. It gives None where one
    of those nearly commutes with itself, since that mode would be squeezed without bound.
    """
    J, basis = symplectic_form(len(A)), np.zeros((len(A), 0))
    _, vectors, _ = scipy.linalg.schur(A, sort=lambda real, imaginary: imaginary != 0)
    for pair in np.split(vectors, len(A) // 2, axis=1):
        pair = np.linalg.qr(pair + basis @ symplectic_form(basis.shape[1]) @ basis.T @ J @ pair)[0]
        commutator = pair[:, 0] @ J @ pair[:, 1]
        if abs(commutator) < LEAST_COMMUTATOR:
            return None
        pair = pair * [1, np.sign(commutator)] / abs(commutator) ** 0.5
        basis = np.hstack([pair @ _plain_mirror(C @ pair), basis])
    return np.linalg.solve(basis, A @ basis), C @ basis


def _plain_mirror(ports: np.ndarray) -> np.ndarray:
    """The change of one mode's basis after which its most passive mirror has no gain and no phase."""
    blocks = [block for block in ports.reshape(-1, 2, 2) if np.linalg.det(block) > 0]
    strongest = max(map(np.linalg.det, blocks), default=0.0)
    blocks = [block for block in blocks if np.linalg.det(block) >= strongest / MOST_SQUEEZING]
    best = min(blocks, key=np.linalg.cond, default=np.eye(2))
    return (
        np.linalg.inv(best) * np.linalg.det(best) ** 0.5
        if np.linalg.cond(best) < MOST_SQUEEZING
        else np.eye(2)
    )


def _size(matrices: Matrices) -> float:
    A, C = matrices
    return float(np.linalg.norm(A) + np.linalg.norm(C) ** 2)


def _unsqueezed(A: np.ndarray, C: np.ndarray) -> list[Matrices]:
    """The system in the Williamson basis of an observability Gramian, if it has one.

    An optimiser leaves the modes squeezed by an arbitrary amount, which would ask for pumps that cancel.
    """
    J, poles = symplectic_form(len(A)), np.linalg.eigvals(A)
    if all(np.linalg.norm(complex_form(M)[1]) <= 1e-14 * np.linalg.norm(M) for M in (A, C)):
        return []
    shift = 2 * max(poles.real.max(), 0) + 1e-3 * (np.abs(poles).max() or _size((A, C)))
    gramian = scipy.linalg.solve_continuous_lyapunov((A - shift * np.eye(len(A))).T, -C.T @ C)
    spread = np.linalg.eigvalsh(gramian)
    if not spread[0] > 1e-12 * spread[-1]:
        return []
    root = _apply(np.sqrt, gramian / spread[-1])
    _, sizes, directions = np.linalg.svd(root @ J @ root)
    half = root @ directions.T / np.sqrt(sizes)
    generator = _apply(np.log, half @ half.T) / 2
    # The projection keeps the change of basis symplectic to rounding, however poor the Gramian is.
    generator = (generator + J @ generator @ J) / 2
    forward, backward = _apply(np.exp, generator), _apply(np.exp, -generator)
    return [(forward @ A @ backward, C @ backward)]


def _apply(function: Callable[[np.ndarray], np.ndarray], symmetric: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(symmetric)
    return vectors * function(values) @ vectors.T
