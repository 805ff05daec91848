"""Checks of concrete systems before any long work: the ring's gain, and the length of the delays."""

from typing import Literal

import jax
import numpy as np

from qjax._checks import InputError, is_concrete
from qjax.linalg.inputs import require_finite
from qjax.systems.delays.pade import pade_reach
from qjax.systems.delays.pencil import Pencil
from qjax.systems.delays.phases import LARGEST_RING_GAIN, ring_gain
from qjax.systems.delays.steps import MOST_STEPS
from qjax.systems.delays.system import DelaySystem
from qjax.systems.delays.verdict import Verdict, judge

LEAST_ORDER, MOST_ORDER = 2, 60
PHASE_ERROR = 1e-6  # radians, at the fastest rate that matters
# A pole that does not ring, and is this much faster than the rates below it, acts there as a constant.
BROAD = 10.0
# The fastest rate times the channels' times together. Beyond it, `judge` runs out of panels before the tail.
MOST_PHASE = 2e4


def checked_verdict(
    system: DelaySystem, norm: Literal["h2", "hinf"] | None = None, min_decay: float = 0.0
) -> Verdict:
    """`judge`, but a concrete system with a lossless ring or too long a delay raises `InputError`."""
    if not is_concrete(system):
        return judge(system, norm, min_decay)
    require_finite(system=system)
    require_resolvable(system)
    verdict = judge(system, norm, min_decay)
    if is_concrete(verdict):
        _require_below_one(float(verdict.ring_gain))
        if not verdict.resolved:
            raise InputError(
                f"The delay of {np.asarray(system.times).max():.4g} is too long to resolve: its resonances "
                f"need more than the limit of {MOST_STEPS} steps in frequency. Shorten it, or add loss to "
                "its ring."
            )
    return verdict


def suggest_order(system: DelaySystem, rate: float | None = None) -> int:
    """The lowest Padé order whose phase is right to 1e-6 up to `rate`, for the longest delay.

    By default the rate is that of the fastest pole that matters with the lines cut: any that rings, the
    slowest, and any other within a factor of ten of those.

    Raises:
        InputError: if that needs an order above `MOST_ORDER`, or `require_resolvable` refuses.
    """
    require_resolvable(system)
    rate = _rate_that_matters(system) if rate is None else rate
    longest = float(np.asarray(system.times).max())
    for order in range(LEAST_ORDER, MOST_ORDER + 1):
        if rate * longest <= pade_reach(order, PHASE_ERROR):
            return order
    reach = pade_reach(MOST_ORDER, PHASE_ERROR)
    raise InputError(
        f"The delay of {longest:.4g} is too long to resolve: at the rate {rate:.4g} it turns the phase by "
        f"{rate * longest:.4g} rad, and the limit for a model of order {MOST_ORDER} is {reach:.3g} rad. "
        f"Check its unit, or shorten it to {reach / rate:.3g}."
    )


def require_resolvable(system: DelaySystem) -> None:
    """Refuse delays too long for `judge`. Those near the limit may still come back unresolved."""
    fastest = np.abs(np.linalg.eigvals(np.asarray(system.system.A))).max(initial=0.0)
    times = np.asarray(system.times)
    if fastest * times.sum() > MOST_PHASE:
        limit = MOST_PHASE * times.max() / times.sum()
        raise InputError(
            f"The delay of {times.max():.4g} is too long to resolve: at the fastest rate, {fastest:.4g}, it "
            f"turns the phase by {fastest * times.max():.4g} rad, and the limit is {limit:.4g} rad. Check "
            f"its unit, shorten it to {limit / fastest:.3g}, or replace the fastest part by a static one."
        )


def require_lossy_ring(system: DelaySystem) -> None:
    """Refuse a ring whose gain at infinite frequency is 1 or more. The usual cases compile nothing."""
    ring = np.asarray(system.system.D)[: system.channels, : system.channels]
    # Either is an upper bound at every phase.
    if min(np.linalg.norm(ring, 2), np.abs(np.linalg.eigvals(np.abs(ring))).max()) < LARGEST_RING_GAIN:
        return
    _require_below_one(float(_ring_gain(system)))


def _require_below_one(gain: float) -> None:
    if np.isnan(gain):
        raise InputError(
            "The ring through a delay of zero is ill-posed: a signal returns to itself unchanged and at "
            "once. Give the delay a time, and the ring a loss."
        )
    if gain >= LARGEST_RING_GAIN:
        raise InputError(
            f"A ring that closes through a delay has a gain of {gain:.6g} at infinite frequency. At 1 or "
            "more, its infinitely many poles do not stay left of the imaginary axis. Add a loss to the ring."
        )


@jax.jit
def _ring_gain(system: DelaySystem) -> jax.Array:
    return ring_gain(Pencil.of(system.system, system.times).feedback_part())[0]


def _rate_that_matters(system: DelaySystem) -> float:
    poles = np.linalg.eigvals(np.asarray(system.system.A))
    rates = np.abs(poles[poles != 0])
    if not rates.size:
        return 0.0
    ringing = np.abs(poles[np.abs(poles.imag) > np.abs(poles.real)]).max(initial=rates.min())
    return float(rates[rates <= BROAD * ringing].max())
