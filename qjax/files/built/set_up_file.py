"""built.toml: the whole set-up with the designed parts in place, ready to evaluate or to tune again."""

import math
from typing import Any

import numpy as np
import tomli_w

from qjax.files.built.wiring import wired, with_ports
from qjax.files.problems.component_tables import quantity_of
from qjax.files.problems.design import Design
from qjax.files.problems.parameters import set_parameter
from qjax.files.problems.variations import MOST_VALUES
from qjax.files.reading import bounds, units
from qjax.files.reading.tables import lookup, spelling
from qjax.files.reading.text import Document

DIGITS = 12  # a narrow resonance needs many, and more would only show rounding
SPAN = 4.0  # a rate may be retuned by this factor either way
STARTS = 32  # the design itself is one, so few others are needed

_WHOLE = """\
# The set-up with the designed parts in place. `qjax evaluate` gives its cost.
# Add the losses and delays of your own bench, and `qjax solve` tunes it again.

"""
_ALONE = """\
# The controller's parts alone, since the plant was given as matrices.
# Rates are angular, in the plant's own unit of time.

"""
_HERTZ = ("THz", "GHz", "MHz", "kHz", "Hz")
_SYMBOLS = {"time": "s", "length": "m", "temperature": "K"}


def built_text(design: Design, result: Document) -> str:
    """From the content of a certified result's file."""
    return (_ALONE if design.network is None else _WHOLE) + tomli_w.dumps(built_document(design, result))


def built_document(design: Design, result: Document) -> Document:
    has_units, routes = design.frequency_unit is not None, result["bench"]["paths"]
    parts = {name: _written_table(part, has_units) for name, part in result["parts"].items()}
    head = {"format": bounds.FORMAT, "description": result["description"]}
    if design.network is None or design.document is None:
        return head | {"components": parts, "network": {"paths": routes}}

    source, places = design.document, {} if design.set_up is None else dict(design.set_up.places)
    for path, value in result["tuned"].items():
        source = set_parameter(source, path, _written(value, places[path].key, has_units))
    wiring, min_decay = wired(source, routes), lookup(lookup(source, "controller"), "min_decay")
    tune = dict(lookup(source, "tune") or {})
    tune |= _tune_table(design, result, MOST_VALUES - len(result["tuned"]))
    solver = {key: value for key, value in design.solver.items() if not parts or key == "seed"}
    tables = {
        "components": lookup(source, "components") | parts | wiring.wires,
        "network": {"paths": wiring.paths},
        "controller": None if min_decay is None else {"min_decay": min_decay},
        "cost": with_ports(lookup(source, "cost"), wiring.ports),
        "tune": tune,
        "spread": lookup(source, "spread"),
        "solver": solver | ({"starts": STARTS} if parts else {}),
        "bench": {k: v for k, v in (lookup(source, "bench") or {}).items() if spelling(k) == "rise"},
    }
    return _plain(head | {key: table for key, table in tables.items() if table})


def _tune_table(design: Design, result: Document, most: int) -> Document:
    """Bounds for the knobs of the parts; for the tightest, if there are too many."""
    problem, has_units = design.problem, design.frequency_unit is not None
    ranges = (result["bench"].get("tolerances") or {}).get("ranges", {})
    fastest, table = math.inf if problem.max_rate is None else float(problem.max_rate), {}
    for name, part in result["parts"].items():
        linewidth = sum(part.get("mirrors", {}).values())
        for key, entry in (({"detuning": 0.0} if linewidth else {}) | part).items():
            if quantity_of(key) == "name" or (key in ("angle", "phase") and problem.feedthrough is not None):
                continue
            for port, value in (entry if isinstance(entry, dict) else {"": entry}).items():
                if ends := _bounds(key, value, linewidth, max(fastest, abs(value))):
                    path = f"components.{name}.{key}.{port}".rstrip(".")
                    table[path] = [_written(end, key, has_units, digits=4) for end in ends]

    def slack(path: str) -> float:
        found = ranges.get(path, {}).get("slack")
        return math.inf if found is None else found

    # A knob with no slack at all keeps white noise from an H2 cost, and so must not turn.
    seals = {path for path in table if path.endswith((".angle", ".phase")) and not slack(path)}
    kept = sorted((path for path in table if path not in seals), key=slack)[:most]
    return {path: ends for path, ends in table.items() if path in kept}


def _bounds(key: str, value: float, linewidth: float, fastest: float) -> tuple[float, float] | None:
    if quantity_of(key) == "angle":
        return -math.pi, math.pi
    if key == "detuning":
        width = max(abs(value), linewidth)
        return (max(value - width, -fastest), min(value + width, fastest)) if width else None
    return (value / SPAN, min(value * SPAN, fastest)) if value else None


def _written_table(part: Document, has_units: bool) -> Document:
    return {key: _written(value, key, has_units) for key, value in part.items()}


def _written(value: Any, key: str, has_units: bool, digits: int = DIGITS) -> Any:
    """A component's argument `key`, as a file gives it."""
    quantity = quantity_of(key)
    if isinstance(value, dict):
        return {port: _written(entry, key, has_units) for port, entry in value.items()}
    if quantity == "name":
        return value
    if quantity == "angle":
        return f"{math.degrees(value):.{digits}g} deg"
    if quantity == "rate" and has_units:
        symbol = next((symbol for symbol in _HERTZ if abs(value) >= units.HERTZ[symbol]), "Hz")
        return f"{value / units.HERTZ[symbol]:.{digits}g} {symbol}"
    if quantity in _SYMBOLS and has_units:
        return f"{value:.{digits}g} {_SYMBOLS[quantity]}"
    return float(f"{value:.{digits}g}")


def _plain(value: Any) -> Any:
    """What TOML can hold: it has no null, no complex number and no array of NumPy's."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return ["free" if entry is None else _plain(entry) for entry in value]  # as in a target
    return {"re": value.real, "im": value.imag} if isinstance(value, complex) else value
