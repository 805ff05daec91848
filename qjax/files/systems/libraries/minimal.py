"""Removal of the copies of a pole that come from realizing a transfer matrix entry by entry.

An unstable copy would make a plant look as if no controller could stabilise it.
"""

import numpy as np

from qjax.systems import StateSpace

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray]

# Tried in turn, against the size of A: coefficients that were computed carry more than one rounding.
RANK_TOLERANCES = (1e-8, 1e-11, 1e-14)
# The response may change by this share of each entry, and by rounding against its row and column.
ENTRY_TOLERANCE = 1e-10
ROUNDING = 1e-13


def without_copies(system: StateSpace) -> StateSpace:
    """The reachable and observable part if it has the same response, and otherwise `system` itself."""
    full = np.asarray(system.A), np.asarray(system.B), np.asarray(system.C)
    for tolerance in RANK_TOLERANCES:
        reduced = _dual(_reachable(_dual(_reachable(full, tolerance)), tolerance))
        if len(reduced[0]) == system.states:
            break
        if _have_same_response(full, reduced):
            return StateSpace(*reduced, system.D)
    return system


def _dual(matrices: Matrices) -> Matrices:
    A, B, C = matrices
    return A.T, C.T, B.T


def _reachable(matrices: Matrices, tolerance: float) -> Matrices:
    """The system on the span of B, A B, A² B and so on, by the block Arnoldi process."""
    A, B, C = matrices
    lengths = np.linalg.norm(B, axis=0)
    basis, new = B[:, :0], B[:, lengths > 0] / lengths[lengths > 0]
    while new.size and basis.shape[1] < len(A):
        for _ in range(2):  # the second pass restores what cancellation took from the first
            new = new - basis @ (basis.conj().T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        directions = directions[:, sizes > tolerance]
        basis, new = np.hstack([basis, directions]), A @ directions / (np.linalg.norm(A) or 1.0)
    if basis.shape[1] >= len(A):
        return matrices
    return basis.conj().T @ A @ basis, basis.conj().T @ B, C @ basis


def _have_same_response(full: Matrices, reduced: Matrices) -> bool:
    """Compared close to each pole, and at a distance of its own size."""
    poles = np.linalg.eigvals(full[0])
    sizes = np.abs(poles)
    sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1.0))
    widths = np.maximum(np.abs(poles.real), 1e-3 * sizes)
    for point in np.concatenate([1j * poles.imag + (0.3 + 0.2j) * widths, (0.4 + 1.3j) * sizes]):
        wanted, found = (C @ np.linalg.solve(point * np.eye(len(A)) - A, B) for A, B, C in (full, reduced))
        gain = np.abs(wanted)
        neighbours = np.minimum(gain.max(axis=0), gain.max(axis=1, keepdims=True))
        if not (np.abs(found - wanted) <= ENTRY_TOLERANCE * gain + ROUNDING * neighbours).all():
            return False
    return True
