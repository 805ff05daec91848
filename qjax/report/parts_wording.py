"""The parts list, its tolerances and its margins, in words and figures."""

import math

from qjax.files import Design
from qjax.files.problems.component_tables import quantity_of
from qjax.files.reading.text import Document
from qjax.quantum.drawing.labels import degrees
from qjax.report.wording import Rows, counted, number, with_prefix

DIGITS = 4
MOST_TRANSMISSION = 0.2  # beyond it, the next longitudinal modes matter

_SYMBOLS = {"rate": "Hz", "time": "s", "length": "m", "temperature": "K"}


def short_value(key: str, value: float, unit: str | None, digits: int = DIGITS) -> str:
    """A component's argument `key` as a file would give it, to a few digits."""
    quantity = quantity_of(key)
    if quantity == "angle":
        return degrees(value, digits)
    if key in ("share", "transmission"):
        return f"{100 * value:.{digits}g}%"
    symbol = _SYMBOLS.get(quantity) if unit else None
    if symbol is None or not value:
        return number(value, digits)
    return with_prefix(float(f"{value / (math.tau if symbol == 'Hz' else 1):.{digits}g}"), symbol)


def parts_rows(document: Document, design: Design) -> Rows:
    """A row for each part, with all its values."""
    rows = []
    for name, part in document.get("parts", {}).items():
        values = [
            f"{label.replace('_', ' ')} = {short_value(key, value, design.frequency_unit, 6)}"
            for key, entry in part.items()
            if quantity_of(key) != "name"
            for label, value in _labelled(key, entry)
        ]
        if "angle" in part:
            values[-1] += f" ({_power(math.cos(part['angle']) ** 2)} stays in its beam)"
        joins = f" of {' and '.join(part['modes'])}" if "modes" in part else ""
        rows.append((name, f"{part['type'].replace('_', ' ')}{joins}: {', '.join(values)}"))
    return rows


def parts_sentence(document: Document) -> str:
    bench = document.get("bench")
    if not bench or not bench["paths"]:
        return ""
    if not document["parts"]:
        return "The controller needs no part: plain wires do the same."
    return (
        f"Built from {counted(len(document['parts']), 'part')}, it costs {number(bench['cost'])}. "
        f"What moves the cost by less than {100 * bench['share']:g}% is left out. {bench['note']}"
    ).strip()


def optics_rows(document: Document) -> Rows:
    rows = []
    for name, cavity in ((document.get("bench") or {}).get("optics") or {}).items():
        shares = cavity["transmissions"]
        words = ", ".join(f"mirror {port} transmits {_power(share)}" for port, share in shares.items())
        too_long = sum(shares.values()) > MOST_TRANSMISSION
        advice = " (too much for a model with one mode: make the cavity shorter)" * too_long
        rows.append((name, f"finesse {cavity['finesse']:.4g}, {words}{advice}"))
    return rows


def optics_title(document: Document) -> str:
    length = (document.get("bench") or {}).get("cavity_length")
    return "Mirrors" if length is None else f"Mirrors for a length of {with_prefix(length, 'm')}"


def range_rows(document: Document, design: Design) -> list[tuple[str, str, str]]:
    """Each knob, its value, and how far it may move."""
    return [
        (path.removeprefix("components."), *_range_in_words(path, found, design))
        for path, found in _tolerances(document).get("ranges", {}).items()
    ]


def margin_rows(document: Document, design: Design) -> list[tuple[str, ...]]:
    """Each beam, and the extra delay, loss and phase that it bears."""
    return [
        (_beam(beam), *(_margin(kind, margin[kind], design) for kind in ("delay", "loss", "phase")))
        for beam, margin in _tolerances(document).get("margins", {}).items()
    ]


def tightest_rows(document: Document, design: Design) -> Rows:
    """The knob with the least slack, and the beams that bear least."""
    found, rows = _tolerances(document), []
    if path := found.get("tightest"):
        value, moves = _range_in_words(path, found["ranges"][path], design)
        rows.append(("knob", f"{path.removeprefix('components.')} = {value}, {moves}"))
    margins = found.get("margins")
    for kind in ("delay", "loss", "phase") if margins else ():
        least, beam = min((margin[kind], beam) for beam, margin in found["margins"].items())
        rows.append((f"extra {kind}", f"{_margin(kind, least, design)} on {_beam(beam)}"))
    return rows + ([("note", found["note"])] if found.get("note") else [])


def tolerance_title(document: Document) -> str:
    return f"Tightest tolerances, for a cost within {100 * _tolerances(document).get('rise', 0):g}%"


def tolerance_sentence(document: Document) -> str:
    found = _tolerances(document)
    tightest = (
        f"The tightest knob is {found['tightest'].removeprefix('components.')}. " if found["tightest"] else ""
    )
    return (
        f"With any one of these, the loop is stable and the cost within {100 * found['rise']:g}%. "
        f"{tightest}{found['note']}"
    ).strip()


def _tolerances(document: Document) -> Document:
    return (document.get("bench") or {}).get("tolerances") or {}


def _labelled(key: str, entry: Document | float) -> list[tuple[str, float]]:
    if isinstance(entry, dict):
        return [(f"{key.removesuffix('s')} {port}", value) for port, value in entry.items()]
    return [(key, entry)]


def _range_in_words(path: str, found: Document, design: Design) -> tuple[str, str]:
    places = {} if design.set_up is None else dict(design.set_up.places)
    key, unit = places[path].key if path in places else [*path.split("."), "", ""][2], design.frequency_unit
    down, up = (
        None if end is None else short_value(key, abs(end - found["value"]), unit, 2)
        for end in (found["low"], found["high"])
    )
    if down is None and up is None:
        moves = "no limit found"
    elif down == up:
        moves = f"±{up}"
    else:
        moves = f"−{down} to +{up}" if down and up else f"−{down}" if down else f"+{up}"
        moves += ", with no limit found the other way" * (not (down and up))
    return short_value(key, found["value"], unit), moves


def _beam(name: str) -> str:
    side = name.rstrip("0123456789")
    return f"controller {side}put {name.removeprefix(side)}"


def _margin(kind: str, size: float, design: Design) -> str:
    if kind == "delay":
        return short_value("time", size, design.frequency_unit, 2)
    if kind == "loss":
        return _power(size, 2)
    return "any" if size >= math.pi else f"±{math.degrees(size):.{2 + (size > 1)}g}°"


def _power(share: float, digits: int = DIGITS) -> str:
    share = round(share, 12)
    size, symbol = (1e6 * share, " ppm") if 0 < share < 1e-3 else (100 * share, "%")
    return f"{float(f'{size:.{digits}g}'):g}{symbol}"
