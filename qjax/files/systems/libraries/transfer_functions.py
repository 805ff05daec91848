"""State-space forms of transfer functions. Coefficients stay coefficients, and roots stay roots."""

from collections.abc import Sequence

import numpy as np
import scipy

from qjax._checks import InputError
from qjax.files.systems.libraries.minimal import Matrices, without_copies
from qjax.linalg.basics import EPSILON
from qjax.systems import StateSpace, balance

Fraction = tuple[np.ndarray, np.ndarray]  # numerator and denominator, highest power first

# A pole with less damping than this is taken to be meant on the imaginary axis.
UNDAMPED = 1e-6


def from_coefficients(fractions: Sequence[Sequence[Fraction]]) -> StateSpace:
    """A matrix of fractions as companion forms, one for each denominator of each column, or else row."""
    rows = [[_monic(*fraction) for fraction in row] for row in fractions]
    by_column, by_row = _companions(rows), _companions(list(zip(*rows, strict=True)))
    D = np.array([[numerator[0] for numerator, _ in row] for row in rows])
    if sum(len(A) for A, _, _ in by_row) < sum(len(A) for A, _, _ in by_column):
        return side_by_side([(A.T, C.T, B.T) for A, B, C in by_row], D)
    return side_by_side(by_column, D)


def side_by_side(blocks: list[Matrices], D: np.ndarray) -> StateSpace:
    """The sum of D and the blocks, less the poles that several blocks repeat needlessly."""
    if not blocks:
        return StateSpace.static(D)
    A, B, C = zip(*blocks, strict=True)
    system = balance(StateSpace(scipy.linalg.block_diag(*A), np.vstack(B), np.hstack(C), D))
    return without_copies(system) if len(blocks) > 1 else system


def require_proper(zeros: int, poles: int) -> None:
    if zeros > poles:
        raise InputError(
            f"The system has no state-space form: it is improper, with more zeros ({zeros}) than poles "
            f"({poles}). Add fast poles so that its gain stays finite."
        )


def _monic(numerator: np.ndarray, denominator: np.ndarray) -> Fraction:
    """The fraction with a leading 1 below, and as many coefficients above. Zero is 0 / 1."""
    numerator, denominator = np.trim_zeros(numerator, "f"), np.trim_zeros(denominator, "f")
    if not len(denominator):
        raise InputError("A denominator of the transfer function is zero.")
    if not len(numerator):
        return np.zeros(1), np.ones(1)
    require_proper(len(numerator) - 1, len(denominator) - 1)
    numerator = np.pad(numerator, (len(denominator) - len(numerator), 0))
    return numerator / denominator[0], denominator / denominator[0]


def _companions(rows: Sequence[Sequence[Fraction]]) -> list[Matrices]:
    blocks = []
    for column, fractions in enumerate(zip(*rows, strict=True)):
        for key in dict.fromkeys(tuple(below) for _, below in fractions if len(below) > 1):
            denominator, order = np.array(key), len(key) - 1
            _require_definite_poles(denominator)
            B = np.zeros((order, len(rows[0])))
            B[0, column] = 1
            remainders = [
                (above - above[0] * below)[1:] if tuple(below) == key else np.zeros(order)
                for above, below in fractions
            ]
            blocks.append((scipy.linalg.companion(denominator), B, np.array(remainders)))
    return blocks


def _require_definite_poles(denominator: np.ndarray) -> None:
    """Refuse a polynomial that is lost in its own rounding all the way from a root to the imaginary axis."""
    poles = np.roots(denominator)
    poles = poles[np.abs(poles.real) > UNDAMPED * np.abs(poles)]
    path = 1j * poles.imag + np.outer([0.0, 0.37, 0.71], poles.real)
    with np.errstate(over="ignore", invalid="ignore"):
        rounding = EPSILON * np.polyval(np.abs(denominator), np.abs(path))
        is_lost = np.abs(np.polyval(denominator, path)) / rounding < 1
    if is_lost.all(axis=0).any():
        raise InputError(
            "The denominator's coefficients do not fix its poles well enough to tell if they are stable. "
            "Give the roots themselves, as from_scipy(scipy.signal.ZerosPolesGain(zeros, poles, gain))."
        )
