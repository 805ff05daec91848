"""The values of a swept parameter as numbers on one scale."""

from collections.abc import Sequence
from typing import Any

from qjax._checks import InputError
from qjax.files.reading import units

_KINDS = (
    units.RATES,
    units.ANGLES,
    units.TEMPERATURES,
    units.SHARES,
    units.DECIBELS,
    units.TIMES,
    units.LENGTHS,
)


def in_common_unit(values: Sequence[Any]) -> tuple[list[float], str] | None:
    """The numbers in the first unit that appears, and that unit. None unless all are of one kind."""
    for kind in _KINDS:
        try:
            quantities = [units.read_quantity(value, kind) for value in values]
        except InputError:
            continue
        unit = next((unit for _, unit in quantities if unit is not None), "")
        return [size / kind.get(unit, 1.0) for size, _ in quantities], unit
    return None
