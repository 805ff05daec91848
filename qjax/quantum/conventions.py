"""Between qjax's quadratures (q1, p1, q2, p2, ...) and the other ways to write a quantum system.

Here q = a + a† and p = −i(a − a†), for modes and fields alike.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Inexact

from qjax._checks import InputError, is_concrete
from qjax.linalg import symplectic_form
from qjax.quantum.oscillator import require_quadrature_system, require_quadratures
from qjax.quantum.values import array_module
from qjax.systems import StateSpace
from qjax.systems.foreign import refusing_foreign

Matrix = Inexact[ArrayLike, "rows columns"] | Sequence[Any]

CONVENTIONS = {
    "qpqp": "quadratures ordered (q1, p1, q2, p2, ...)",
    "qqpp": "quadratures ordered (q1..qn, p1..pn)",
    "annihilation-creation": "doubled-up operators (a1..an, a1†..an†)",
    "annihilation": "annihilation operators (a1..an) alone",
}

# The commutator matrix of n variables in each convention, up to a factor.
_COMMUTATORS: dict[str, Callable[[int], np.ndarray]] = {
    "qpqp": symplectic_form,
    "qqpp": lambda n: np.kron(symplectic_form(2), np.eye(n // 2)),
    "annihilation-creation": lambda n: np.kron(np.diag([1, -1]), np.eye(n // 2)),
    "annihilation": np.eye,
}


def real_form(direct: Matrix, conjugate: Matrix = 0.0) -> Any:
    """The (2p, 2m) matrix that acts on quadratures as b = direct a + conjugate a† does on operators."""
    xp = array_module(direct, conjugate)
    X, Y = xp.asarray(direct), xp.asarray(conjugate)
    on_q, on_p = X + Y, 1j * (X - Y)
    rows = [xp.stack([on_q.real, on_p.real], axis=-1), xp.stack([on_q.imag, on_p.imag], axis=-1)]
    return xp.stack(rows, axis=1).reshape(2 * on_q.shape[0], 2 * on_q.shape[1])


def complex_form(matrix: Inexact[ArrayLike, "2p 2m"]) -> tuple[Any, Any]:
    """The inverse of `real_form`."""
    entries = array_module(matrix).asarray(matrix)
    amplitudes = entries[::2] + 1j * entries[1::2]
    on_q, on_p = amplitudes[:, ::2], amplitudes[:, 1::2]
    return (on_q - 1j * on_p) / 2, (on_q + 1j * on_p) / 2


@refusing_foreign
def from_annihilation(system: StateSpace, *, doubled: bool = True) -> StateSpace:
    """A system in quadratures, from one in annihilation and creation operators.

    Args:
        system: acts on (a1..an, a1†..an†), so that each matrix has the form [[X, Y], [conj Y, conj X]].
        doubled: False for a passive system that acts on (a1..an) alone.
    """
    if not doubled:
        return StateSpace(*map(real_form, _matrices(system)))
    require_quadratures(system.states, system.inputs, system.outputs)
    for letter, matrix in zip("ABCD", _matrices(system), strict=True):
        if is_concrete(matrix) and not _is_doubled_up(matrix, 1e-9):
            raise InputError(
                f"{letter} lacks the form [[X, Y], [conj Y, conj X]] of a matrix on (a1..an, a1†..an†). "
                "Reorder the operators; for a system in (a1..an) alone, pass doubled=False (convention "
                '"annihilation" in a file).'
            )
    return StateSpace(*(real_form(*_top_blocks(matrix)) for matrix in _matrices(system)))


def to_annihilation(system: StateSpace, *, doubled: bool = True) -> StateSpace:
    """The inverse of `from_annihilation`. Only a passive system can be written with `doubled=False`."""
    require_quadrature_system(system)
    pairs, xp = [complex_form(matrix) for matrix in _matrices(system)], array_module(system)
    if doubled:
        return StateSpace(*(xp.block([[X, Y], [Y.conj(), X.conj()]]) for X, Y in pairs))
    if is_concrete(system) and any(np.linalg.norm(Y) > 1e-9 * np.linalg.norm(X) for X, Y in pairs):
        raise InputError("The system mixes a with a†, so it has no form in a alone. Keep doubled=True.")
    return StateSpace(*(X for X, _ in pairs))


def from_qqpp(system: StateSpace) -> StateSpace:
    """Reorder states, inputs and outputs from (q1..qn, p1..pn) to (q1, p1, q2, p2, ...)."""
    return _reorder(system, lambda n: np.arange(n).reshape(2, n // 2).T.ravel())


def to_qqpp(system: StateSpace) -> StateSpace:
    """The inverse of `from_qqpp`."""
    return _reorder(system, lambda n: np.arange(n).reshape(n // 2, 2).T.ravel())


def other_conventions(system: StateSpace, tolerance: float = 1e-3) -> tuple[str, ...]:
    """The conventions under which `system` is realizable, when qjax's own is not one of them.

    The tolerance is wide, so that matrices copied to four digits are still recognised.
    """
    fits = [name for name in CONVENTIONS if _is_realizable_under(name, _matrices(system), tolerance)]
    if "qpqp" in fits:
        return ()
    # Any passive system preserves the norm, so it passes as "annihilation" too.
    return tuple(name for name in fits if name != "annihilation" or len(fits) == 1)


def _is_realizable_under(convention: str, matrices: list[Any], tolerance: float) -> bool:
    A, B, C, D = matrices
    if convention != "annihilation" and any(size % 2 for size in (len(A), *D.shape)):
        return False
    if convention in ("qpqp", "qqpp") and any(matrix.imag.any() for matrix in matrices):
        return False
    if convention == "annihilation-creation" and not all(_is_doubled_up(M, tolerance) for M in matrices):
        return False
    theta, J_out, J_in = (_COMMUTATORS[convention](size) for size in (len(A), *D.shape))
    norm, B_adjoint = np.linalg.norm, B.conj().T
    with np.errstate(all="ignore"):
        return bool(
            norm(D @ J_in @ D.conj().T - J_out) <= tolerance
            and norm(C @ theta + D @ J_in @ B_adjoint) <= tolerance * norm(B)
            and norm(A @ theta + theta @ A.conj().T + B @ J_in @ B_adjoint)
            <= tolerance * (norm(A) + norm(B) ** 2)
        )


def _matrices(system: StateSpace) -> list[Any]:
    return [array_module(system).asarray(matrix) for matrix in (system.A, system.B, system.C, system.D)]


def _top_blocks(matrix: Any) -> tuple[Any, Any]:
    rows, columns = matrix.shape[0] // 2, matrix.shape[1] // 2
    return matrix[:rows, :columns], matrix[:rows, columns:]


def _is_doubled_up(matrix: np.ndarray, tolerance: float) -> bool:
    X, Y = _top_blocks(matrix)
    error = matrix[len(X) :] - np.hstack([Y, X]).conj()
    return bool(np.linalg.norm(error) <= tolerance * np.linalg.norm(matrix))


def _reorder(system: StateSpace, order: Callable[[int], np.ndarray]) -> StateSpace:
    require_quadrature_system(system)
    return StateSpace(*(M[order(M.shape[0])][:, order(M.shape[1])] for M in _matrices(system)))
