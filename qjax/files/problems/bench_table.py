"""The `bench` table, which says how a design is turned into parts."""

from typing import Annotated, Any

from pydantic import PlainValidator

from qjax._checks import InputError
from qjax._names import quote
from qjax.bench.parts_list import SHARE
from qjax.bench.tolerances import RISE
from qjax.files.reading import units
from qjax.files.reading.tables import Table


def _read_share(value: Any) -> float:
    share = units.read_quantity(value, units.SHARES)[0]
    if not 0 < share < 1:
        raise InputError(f'expected a share of the cost between 0 and 1, such as "1 %", not {quote(value)}.')
    return share


def _read_length(value: Any) -> float:
    metres, unit = units.read_quantity(value, units.LENGTHS)
    if unit is None or metres <= 0:
        raise InputError(f'expected a length above zero with its unit, as in "30 cm", not {quote(value)}.')
    return metres


class BenchTable(Table):
    share: Annotated[float, PlainValidator(_read_share)] = SHARE
    rise: Annotated[float, PlainValidator(_read_share)] = RISE
    cavity_length: Annotated[float | None, PlainValidator(_read_length)] = None
