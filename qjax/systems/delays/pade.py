"""The diagonal Padé approximant of exp(−s), as a balanced all-pass system."""

import math

import numpy as np

from qjax._checks import InputError


def pade_matrices(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """(A, B, C, D) for a unit delay, with A + Aᵀ = −B Bᵀ, C = −D Bᵀ and D = (−1)^order.

    exp(−s) = (1 − t) / (1 + t), and t = tanh(s/2) = 1 / (2/s + 1 / (6/s + 1 / (10/s + ...))) is a lossless
    ladder in 1/s. The inverse of the ladder's matrix holds only 0 and ±1, so no order loses a digit.
    """
    if isinstance(order, bool) or not isinstance(order, int | np.integer) or order < 1:
        raise InputError(f"The order of a delay's model must be a whole number from 1 up, not {order!r}.")
    ladder = np.eye(order, k=1) - np.eye(order, k=-1)
    ladder[0, 0] = -1
    signs = np.rint(np.linalg.inv(ladder))
    roots = np.sqrt(4.0 * np.arange(order) + 2)
    A = roots[:, None] * signs * roots
    B, C = np.sqrt(2) * roots[:, None] * signs[:, :1], np.sqrt(2) * signs[:1] * roots
    return A, B, C, 1 + 2 * signs[:1, :1]


def pade_reach(order: int, error: float) -> float:
    """The ωτ up to which the approximant's phase is right to `error` radians.

    It is from the error's leading term (n!)² (ωτ)^(2n+1) / ((2n)! (2n+1)!), which overstates the error.
    """
    log_factor = 2 * math.lgamma(order + 1) - math.lgamma(2 * order + 1) - math.lgamma(2 * order + 2)
    return math.exp((math.log(error) - log_factor) / (2 * order + 1))
