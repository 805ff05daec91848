"""The base of every table in a file: forgiving about spelling, strict about meaning."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator

from qjax._checks import InputError
from qjax._names import fold, quote, suggest
from qjax.files.reading import bounds
from qjax.files.reading.numbers import read_matrix, read_real, read_truth, read_whole

_EXPECTED = {
    "dict_type": "a table of keys and values",
    "list_type": "a list",
    "string_type": "text in quotation marks",
    "string_unicode": "valid Unicode text",
}


def spelling(word: Any) -> str:
    """What is left of a key or keyword without its case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", "", fold(str(word)))


def lookup(table: Any, key: str) -> Any:
    """`table[key]` in any spelling, or None."""
    entries = table.items() if isinstance(table, Mapping) else ()
    return next((value for name, value in entries if spelling(name) == spelling(key)), None)


def respelled(table: Any, known: Iterable[str]) -> dict[str, Any]:
    """`table` with each key in its known spelling. A null counts as left out."""
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table of keys and values, not {quote(table)}.")
    keys, result = {spelling(key): key for key in known}, {}
    for name, value in table.items():
        key = keys.get(spelling(name))
        if key is None:
            raise InputError(f"unknown key {quote(name)}. {suggest(str(name), keys.values())}")
        if key in result:
            raise InputError(f"{key} is given twice, in different spellings. Remove one.")
        result[key] = value
    return {key: value for key, value in result.items() if value is not None}


def keyword(choices: Iterable[str], synonyms: Mapping[str, str] | None = None) -> Callable[[Any], str]:
    """A reader of one of `choices`, in any spelling."""
    names = tuple(choices)
    meanings = {spelling(name): name for name in names} | dict(synonyms or {})

    def read(value: Any) -> str:
        if not isinstance(value, str) or spelling(value) not in meanings:
            raise InputError(
                f"{quote(value)} is not one of the choices. {suggest(quote(value)[1:-1], names)}"
            )
        return meanings[spelling(value)]

    return read


class Table(BaseModel):
    model_config = ConfigDict(arbitrary_types_allowed=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, table: Any) -> dict[str, Any]:
        return respelled(table, cls.model_fields)

    def given(self) -> dict[str, Any]:
        """The entries that the file sets."""
        return {key: value for key, value in self if key in self.model_fields_set}


T = TypeVar("T", bound=Table)


def validate(model: type[T], table: Any, place: str = "", context: Any = None) -> T:
    """`table` as a `model`, or an `InputError` that names the first key at fault."""
    try:
        return model.model_validate(table, context=context)
    except ValidationError as failure:
        error = failure.errors()[0]
    place += "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in error["loc"])
    if error["type"] == "missing":
        cause = "this key is required. Add it."
    elif error["type"] in _EXPECTED:
        cause = f"expected {_EXPECTED[error['type']]}, not {quote(error['input'])}."
    else:
        cause = str(error.get("ctx", {}).get("error") or f"{error['msg']}.")
    raise InputError(f"{place.lstrip('.')}: {cause}" if place else cause)


def require_format(document: Mapping[str, Any], *, optional: bool = False) -> None:
    """Check this before any other key, since a newer format may have keys unknown here."""
    version = lookup(document, "format")
    if version is not None:
        validate(_Versioned, {"format": version})
    elif not optional:
        raise InputError(f'the key "format" is missing. Put it at the top, with the value {bounds.FORMAT}.')


Real = Annotated[float, PlainValidator(read_real)]
Whole = Annotated[int, PlainValidator(read_whole)]
Truth = Annotated[bool, PlainValidator(read_truth)]
Matrix = Annotated[np.ndarray, PlainValidator(read_matrix)]


class _Versioned(Table):
    format: Annotated[Whole, AfterValidator(bounds.require_known_format)]
