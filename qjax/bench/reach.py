"""How far one value can move before the cost passes a limit."""

import math
from collections.abc import Callable

FIRST, LEAST = 1 / 64, 1e-10  # of the value's own scale: the first move tried, and one that counts as none
STRIDE = 2.0  # outward; a longer one could step over a resonance
RETREAT = 16.0
PRECISION = 0.01


def reach(strain: Callable[[float], float], scale: float, most: float) -> float:
    """The move up to `most` at which `strain`, the share of the allowed rise in cost, first passes 1.

    It is found to 1%, and always lies on the safe side. The moves on the way out are a factor of two apart.
    """
    if most <= 0:
        return 0.0
    safe = unsafe = min(FIRST * scale, most)
    while strain(safe) > 1:
        safe, unsafe = safe / RETREAT, safe
        if safe < LEAST * scale:
            return 0.0
    while unsafe == safe:
        if safe == most:
            return most
        unsafe = min(STRIDE * safe, most)
        safe = safe if strain(unsafe) > 1 else unsafe
    while unsafe > (1 + PRECISION) * safe:
        middle = math.sqrt(safe * unsafe)
        safe, unsafe = (safe, middle) if strain(middle) > 1 else (middle, unsafe)
    return safe
