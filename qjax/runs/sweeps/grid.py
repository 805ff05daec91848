"""The `sweep` table of a problem file, as a grid of problems."""

import itertools
import json
import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from qjax._checks import InputError
from qjax._names import quote
from qjax.files import build_design, read_document, set_parameter
from qjax.files.problems.parameters import flattened
from qjax.files.reading import bounds
from qjax.files.reading.numbers import read_whole
from qjax.files.reading.tables import Table, Whole, keyword, lookup, spelling, validate
from qjax.files.reading.text import Document, PathLike, located
from qjax.report.quantities import in_common_unit

MOST_POINTS = 10_000
MOST_PARAMETERS = 16

_SHORT_NAMES = {"modes": "controller.modes", "method": "solver.method", "seed": "solver.seed"}
_RANGE_KEYS = {"start", "stop", "points", "spacing"}
_COUNTS = {"controller.modes", "solver.seed", "solver.starts", "solver.steps", "solver.frequencies"}


class _Range(Table):
    start: Any
    stop: Any
    points: Whole
    spacing: Annotated[str, PlainValidator(keyword(("linear", "log"), {"logarithmic": "log"}))] = "linear"


@dataclass(frozen=True)
class Grid:
    """A problem document with no sweep table, and the values of each swept parameter by its path."""

    base: Document
    axes: dict[str, list[Any]]

    def points(self) -> list[Document]:
        """Every combination, with the last parameter changing fastest."""
        return [
            dict(zip(self.axes, values, strict=True)) for values in itertools.product(*self.axes.values())
        ]


def document_at(base: Document, point: Document) -> Document:
    for path, value in point.items():
        base = set_parameter(base, path, value)
    return base


def read_grid(path: PathLike) -> Grid:
    """The file must be a valid problem as it stands. A bad swept value fails only its own points."""
    document = read_document(path)
    with located(path):
        table = build_design(document).sweep
        base = {key: value for key, value in document.items() if spelling(key) != "sweep"}
        axes: dict[str, list[Any]] = {}
        for name, entry in flattened(table or {}, _is_range):
            parameter = _full_name(name)
            with located(f"sweep.{name}"):
                if lookup(axes, parameter) is not None:
                    raise InputError("this parameter is swept twice. Remove one.")
                axes[parameter] = _values(entry, parameter)
                set_parameter(base, parameter, None)
                bounds.require_at_most(len(axes), MOST_PARAMETERS, "swept parameters")
                bounds.require_at_most(math.prod(map(len, axes.values())), MOST_POINTS, "points")
        if not axes:
            raise InputError('there is nothing to sweep. Add a sweep table, such as "modes" = [1, 2, 3].')
    return Grid(base, axes)


def _is_range(table: Document) -> bool:
    return any(spelling(key) in _RANGE_KEYS for key in table)


def _full_name(name: str) -> str:
    known = {spelling(path): path for path in (*_COUNTS, *_SHORT_NAMES.values())} | _SHORT_NAMES
    if "." not in name and spelling(name) not in known:
        raise InputError(
            f"sweep: {quote(name)} is not a parameter. Give modes, method, seed, or a path such as "
            '"components.cavity.loss" or "plant.A[0][1]".'
        )
    return known.get(spelling(name), name)


def _values(entry: Any, parameter: str) -> list[Any]:
    values = _spread(validate(_Range, entry)) if isinstance(entry, dict) and entry else entry
    if not isinstance(values, list) or not values:
        raise InputError(
            f"expected a list of values, or a table of start, stop and points, not {quote(entry)}."
        )
    bounds.require_at_most(len(values), MOST_POINTS, "points")
    if parameter in _COUNTS:
        values = [read_whole(value) for value in values]
    try:
        distinct = {json.dumps(value, allow_nan=False): value for value in values}
    except (TypeError, ValueError):
        raise InputError("the values must be finite numbers, text, or lists of them.") from None
    if None in values:
        raise InputError("a value is null. Remove it.")
    return list(distinct.values())


def _spread(span: _Range) -> list[Any]:
    bounds.require_at_most(span.points, MOST_POINTS, "points")
    if span.points < 2:
        raise InputError(f"points must be 2 or more, not {span.points}.")
    measured = in_common_unit([span.start, span.stop])
    if measured is None:
        raise InputError(
            f"start and stop must be numbers, or have units of one kind, not {quote(span.start)} and "
            f"{quote(span.stop)}."
        )
    (start, stop), unit = measured
    for end, size in ((span.start, start), (span.stop, stop)):
        if unit and size and _is_plain(end):
            raise InputError(f"{quote(end)} has no unit, but the other end has. Give both a unit.")
    if span.spacing == "log" and not np.sign(start) * np.sign(stop) > 0:
        raise InputError('with spacing = "log", start and stop must have one sign, and neither may be zero.')
    spread = np.geomspace if span.spacing == "log" else np.linspace
    # Rounded, so that 0.3 is written as such and is the same point in a finer grid.
    numbers = [f"{number:.12g}" for number in spread(start, stop, span.points)]
    return [f"{number} {unit}" if unit else float(number) for number in numbers]


def _is_plain(value: Any) -> bool:
    measured = in_common_unit([value])
    return measured is not None and not measured[1]
