"""Quantities with units. Rates become rad/s, so a value in hertz is multiplied by 2π."""

import math
import re
from collections.abc import Mapping
from typing import Any

from qjax._checks import InputError
from qjax._names import quote, suggest
from qjax.files.reading.numbers import read_real, tidy

_LARGE = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_SMALL = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}

HERTZ = {f"{prefix}Hz": math.tau * size for prefix, size in (_LARGE | {"m": 1e-3, "u": 1e-6}).items()}
RATES = (
    HERTZ
    | {f"{prefix}rad/s": size for prefix, size in (_LARGE | {"m": 1e-3}).items()}
    | {
        form.format(p): 1 / size
        for p, size in _SMALL.items()
        for form in ("rad/{}s", "1/{}s", "/{}s", "{}s^-1")
    }
)
ANGLES = {
    "rad": 1.0,
    "mrad": 1e-3,
    "deg": math.pi / 180,
    "degrees": math.pi / 180,
    "°": math.pi / 180,
    "pi": math.pi,
}
TEMPERATURES = {f"{prefix}K": size for prefix, size in _SMALL.items()}
TIMES = {f"{prefix}s": size for prefix, size in (_SMALL | {"f": 1e-15}).items()}
LENGTHS = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3}
SHARES = {"%": 0.01, "ppm": 1e-6}
DECIBELS = {"dB": 1.0}

_TWO_PI = re.compile(r"2 ?\*? ?pi ?[*×x·] ?")
_PI_MULTIPLE = re.compile(r"([-+]?)([0-9]{0,6}) ?\*? ?pi(?: ?/ ?([1-9][0-9]{0,5}))?")
_QUANTITY = re.compile(r"([-+]?[\d.,_]+(?:[eE][-+]?\d+)?) ?(.*)")


def read_quantity(value: Any, units: Mapping[str, float]) -> tuple[float, str | None]:
    """The value in the base unit, and the unit that it came with, if any."""
    if not isinstance(value, str):
        return read_real(value), None
    text = " ".join(tidy(value).replace("μ", "u").replace("π", "pi").split())
    if units is ANGLES and (turn := _PI_MULTIPLE.fullmatch(text)):
        return float(turn[1] + (turn[2] or "1")) * math.pi / int(turn[3] or 1), "pi"
    two_pi = _TWO_PI.match(text)
    match = _QUANTITY.fullmatch(text[two_pi.end() :] if two_pi else text)
    if match is None:
        raise InputError(
            f'expected a number, or one with a unit such as "2 {next(iter(units))}", not {quote(value)}.'
        )
    number, unit = read_real(match[1]), _find_unit(match[2], units) if match[2] else None
    # "2π × 2.6 MHz" is how physicists write what "2.6 MHz" already means here.
    factor = math.tau if two_pi and unit not in HERTZ else 1.0
    return read_real(number * factor * (1.0 if unit is None else units[unit])), unit


def _find_unit(text: str, units: Mapping[str, float]) -> str:
    if text in units:
        return text
    fits = [unit for unit in units if unit.lower() == text.lower().replace(" ", "")]
    if len(fits) > 1:
        raise InputError(f"the unit {quote(text)} could be {' or '.join(fits)}. Write it in the right case.")
    if not fits:
        raise InputError(f"unknown unit {quote(text)}. {suggest(text, units)}")
    return fits[0]


class RateReader:
    """Reads the rates and times of one file, which must all have units or all have none."""

    def __init__(self) -> None:
        self.with_unit: str | None = None
        self.saw_plain = False

    def read(self, value: Any, units: Mapping[str, float] = RATES) -> float:
        size, unit = read_quantity(value, units)
        if unit is not None:
            self.with_unit = value
        elif size != 0:
            self.saw_plain = True
            if self.with_unit is not None:
                raise InputError(
                    f"{quote(value)} has no unit, but the file has {quote(self.with_unit)}. Give every "
                    'rate a unit, such as "Hz" (which brings a factor 2π) or "rad/s", and every time one '
                    'such as "ns".'
                )
        return size
