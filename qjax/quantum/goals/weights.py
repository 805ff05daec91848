"""Butterworth filters that say which frequencies matter. Each has one channel and a peak gain of 1."""

import numpy as np
from jaxtyping import ArrayLike

from qjax._checks import InputError, is_concrete
from qjax.quantum.values import array_module, positive, root
from qjax.systems import StateSpace

MAX_ORDER = 8


def low_pass(cutoff: ArrayLike, order: int = 1) -> StateSpace:
    """|W(iω)|² = 1 / (1 + (ω / cutoff)^(2 order))."""
    (A, B, C), rate = _prototype(order), positive("cutoff", cutoff)
    return StateSpace(rate * A, rate * B, C, 0.0)


def high_pass(cutoff: ArrayLike, order: int = 1) -> StateSpace:
    """|W(iω)|² = 1 / (1 + (cutoff / ω)^(2 order))."""
    (A, B, C), rate = _prototype(order), positive("cutoff", cutoff)
    inverse = np.linalg.inv(A)
    return StateSpace(rate * inverse, rate * (inverse @ B), -C @ inverse, 1.0)


def band_pass(low: ArrayLike, high: ArrayLike, order: int = 1) -> StateSpace:
    """Gain 1 at √(low · high), and half the power at `low` and at `high`. It has 2 order states."""
    (A, B, C), lower, upper = _prototype(order), positive("low", low), positive("high", high)
    if is_concrete((lower, upper)) and lower >= upper:
        raise InputError(f"low must lie below high, but they are {lower:g} and {upper:g}.")
    xp, width, centre = array_module(lower, upper), upper - lower, root(lower * upper) * np.eye(order)
    return StateSpace(
        xp.block([[width * A, centre], [-centre, 0 * A]]),
        xp.vstack([width * B, 0 * B]),
        np.hstack([C, 0 * C]),
        0.0,
    )


def _prototype(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The low-pass filter with cutoff 1, as a lossless ladder between two equal resistors."""
    if isinstance(order, bool) or not isinstance(order, int) or not 1 <= order <= MAX_ORDER:
        raise InputError(f"order must be a whole number from 1 to {MAX_ORDER}, not {order!r}.")
    elements = 2 * np.sin((2 * np.arange(order) + 1) * np.pi / (2 * order))
    first, last = np.eye(order)[:, :1], np.eye(order)[-1:]
    ladder = np.eye(order, k=-1) - np.eye(order, k=1) - first @ first.T - last.T @ last
    return ladder / elements[:, None], 2 * first / elements[0], last
