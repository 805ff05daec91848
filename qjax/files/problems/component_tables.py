"""The table of each component and goal, derived from the signature of the function that makes it."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator, ValidationInfo, create_model

from qjax._checks import InputError
from qjax._names import quote
from qjax.files.reading import bounds, units
from qjax.files.reading.tables import Matrix, Real, Table, keyword, lookup
from qjax.files.reading.text import located


def _read_frequency(value: Any, info: ValidationInfo) -> float:
    assert isinstance(info.context, units.RateReader)
    return info.context.read(value)


def _read_rate(value: Any, info: ValidationInfo) -> float:
    rate = _read_frequency(value, info)
    if rate < 0:
        raise InputError(f"a rate must not be negative, but this is {quote(value)}.")
    return rate


def _read_temperature(value: Any, info: ValidationInfo) -> float:
    assert isinstance(info.context, units.RateReader)
    kelvin, unit = units.read_quantity(value, units.TEMPERATURES)
    if unit is None:
        raise InputError(f'a temperature needs a unit, as in "20 mK", but this is {quote(value)}.')
    info.context.with_unit = value  # a temperature means nothing unless rates have units too
    return kelvin


def _read_time(value: Any, info: ValidationInfo) -> float:
    assert isinstance(info.context, units.RateReader)
    return _not_a_negative_delay(info.context.read(value, units.TIMES), value)


def _read_length(value: Any, info: ValidationInfo) -> float:
    assert isinstance(info.context, units.RateReader)
    metres, unit = units.read_quantity(value, units.LENGTHS)
    if unit is None and metres != 0:
        raise InputError(f'a length needs a unit, as in "20 m", but this is {quote(value)}.')
    if unit is not None:
        info.context.with_unit = value  # it becomes a time in seconds, so rates need units too
    return _not_a_negative_delay(metres, value)


def _not_a_negative_delay(size: float, value: Any) -> float:
    if size < 0:
        raise InputError(f"a delay must not be negative, but this is {quote(value)}.")
    return size


def _in_units(known: Mapping[str, float]) -> Callable[..., float]:
    return lambda value, info=None: units.read_quantity(value, known)[0]


def _by_port(read: Callable[[Any, ValidationInfo], float]) -> PlainValidator:
    def read_each(value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, dict):
            return read(value, info)
        bounds.require_at_most(len(value), bounds.PROBLEM_SIZE // 2, "ports")
        values = {}
        for port, entry in sorted(value.items()):  # so that key order cannot change the rounding
            with located(read_name(port)):
                values[port] = read(entry, info)
        return values

    return PlainValidator(read_each)


def read_name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable() or len(value) > 200:
        raise InputError(f"expected a name of up to 200 printable characters, not {quote(value)}.")
    return value.strip()


Frequency = Annotated[float, PlainValidator(_read_frequency)]
Rate = Annotated[float, PlainValidator(_read_rate)]
Name = Annotated[str, PlainValidator(read_name)]
Names = Annotated[list[Name], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]

# A parameter's name has one meaning in every component.
_KINDS: dict[str, Any] = {
    name: kind
    for names, kind in [
        ("loss damping reference signal idler signal_loss idler_loss", Rate),
        ("frequency rate pump detuning signal_detuning idler_detuning", Frequency),
        ("mirrors gains probes", Annotated[Any, _by_port(_read_rate)]),
        ("phases gain_phases", Annotated[Any, _by_port(_in_units(units.ANGLES))]),
        ("angle phase pump_phase", Annotated[float, PlainValidator(_in_units(units.ANGLES))]),
        ("share transmission", Annotated[float, PlainValidator(_in_units(units.SHARES))]),
        ("decibels", Annotated[float, PlainValidator(_in_units(units.DECIBELS))]),
        ("temperature", Annotated[float, PlainValidator(_read_temperature)]),
        ("time", Annotated[float, PlainValidator(_read_time)]),
        ("length", Annotated[float, PlainValidator(_read_length)]),
        ("occupation quality index", Real),
        ("S L H L_conjugate H_conjugate", Matrix),
        ("modes ports mode input output outputs", Names),
    ]
    for name in names.split()
}


_QUANTITIES = {
    name: quantity
    for names, quantity in [
        ("loss damping reference signal idler signal_loss idler_loss mirrors gains probes unit", "rate"),
        ("frequency rate pump detuning signal_detuning idler_detuning", "rate"),
        ("phases gain_phases angle phase pump_phase", "angle"),
        ("type modes ports mode input output", "name"),
        ("time", "time"),
        ("length", "length"),
        ("temperature", "temperature"),
    ]
    for name in names.split()
}


def quantity_of(key: str) -> str:
    """What a component's argument is, such as "rate", "angle", "name" or a plain "number"."""
    return _QUANTITIES.get(key, "number")


@functools.cache
def table_of(function: Callable[..., Any], base: type[Table]) -> type[Table]:
    """A table with the keys of `base` and one for each argument of `function` that a file can give."""
    fields: dict[str, Any] = {
        name: (_KINDS[name], ... if parameter.default is parameter.empty else None)
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "weight" and name not in base.model_fields
    }
    return create_model(function.__name__, __base__=base, **fields)


def kind_of(table: Any, key: str, choices: Mapping[str, Any]) -> str:
    if not isinstance(table, dict):
        raise InputError(f"expected a table of keys and values, not {quote(table)}.")
    if lookup(table, key) is None:
        raise InputError(f"the key {key!r} is missing. Set it to one of: {', '.join(choices)}.")
    with located(key):
        return keyword(choices)(lookup(table, key))
