"""How far one value can move before the cost passes a limit."""

import math
from collections.abc import Callable

import scipy

FIRST, LEAST = 1 / 64, 1e-10  # of the value's own scale: the first move tried, and one that counts as none
STRIDE = 2.0  # outward; a longer one could step over a resonance
RETREAT = 16.0
PRECISION, MOST_STEPS = 0.01, 30


def reach(strain: Callable[[float], float], scale: float, most: float) -> float:
    """The move up to `most` at which `strain`, the share of the allowed rise in cost, first passes 1.

    It is found to 1%, and always lies on the safe side. The moves on the way out are a factor of two apart.
    """
    known: dict[float, float] = {}

    def gap(move: float) -> float:
        if move not in known:
            # Near an optimum this root is linear in the move. The cap stands for an unstable loop too.
            known[move] = math.sqrt(min(max(strain(move), 0.0), STRIDE**4)) - 1
        return known[move]

    if most <= 0:
        return 0.0
    safe = unsafe = min(FIRST * scale, most)
    while gap(safe) > 0:
        safe, unsafe = safe / RETREAT, safe
        if safe < LEAST * scale:
            return 0.0
    while gap(unsafe) <= 0:
        if unsafe == most:
            return most
        safe, unsafe = unsafe, min(STRIDE * unsafe, most)
    scipy.optimize.brentq(
        gap, safe, unsafe, xtol=LEAST * scale, rtol=PRECISION, maxiter=MOST_STEPS, disp=False
    )
    first_unsafe = min(move for move, value in known.items() if value > 0)
    return max(move for move in known if move < first_unsafe)
