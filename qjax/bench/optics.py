"""A cavity's rates as the mirrors that one would order."""

import math
from typing import Any

from qjax.quantum import Hardware
from qjax.quantum.components.delay_line import SPEED_OF_LIGHT
from qjax.quantum.values import positive


def cavity_optics(hardware: Hardware, length: float) -> dict[str, dict[str, Any]]:
    """The `finesse` of each cavity and the power `transmissions` of its mirrors, by port.

    A mirror of rate κ transmits 2κL/c, and the finesse is 2π over the sum. That holds for transmissions well
    below 1, as does the model of one mode.

    Args:
        hardware: with its rates in rad/s.
        length: L in metres, which is half the optical path of a round trip.
    """
    round_trip, optics = 2 * float(positive("length", length)) / SPEED_OF_LIGHT, {}
    for name, part in hardware.parts.items():
        shares = {port: rate * round_trip for port, rate in part.get("mirrors", {}).items() if rate}
        if shares:
            optics[name] = {"finesse": math.tau / sum(shares.values()), "transmissions": shares}
    return optics
