"""A file's paths with the controller's parts in the place of each "controller"."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from qjax._names import fold
from qjax.files.reading.tables import lookup
from qjax.files.reading.text import Document
from qjax.quantum.drawing.plan import CONTROLLER, DUMP, VACUUM, stops_of

WIRE = {"type": "phase_shifter", "phase": 0.0}


class Wiring(NamedTuple):
    """`wires` are the parts that a path needs if nothing else is left in it. `ports` are the new names of
    the controller's vacuum inputs and spare outputs, and of the ports that took their place."""

    paths: list[str]
    wires: dict[str, Document]
    ports: dict[str, str]


def file_paths(document: Document | None) -> list[str]:
    return list(lookup(lookup(document, "network"), "paths") or ())


def component_names(document: Document | None) -> list[str]:
    return list(lookup(document, "components") or ())


def names_in_use(document: Document | None) -> set[str]:
    """Of components, inputs and outputs."""
    return {*component_names(document), *(stop for path in file_paths(document) for stop in stops_of(path))}


def wired(document: Document, routes: Sequence[str]) -> Wiring:
    """`routes` are a `Hardware`'s paths."""
    paths = [stops_of(path) for path in file_paths(document)]
    fields = [stops_of(route)[1:-1] for route in routes]
    components, taken = set(map(fold, component_names(document))), set(map(fold, names_in_use(document)))
    wiring, field = Wiring([], {}, {}), 0
    for path in paths:
        stops, first = [VACUUM] * (fold(path[0]) == CONTROLLER), field + 1
        for stop in path:
            stops += fields[field] if fold(stop) == CONTROLLER else [stop]
            field += fold(stop) == CONTROLLER
        stops += [DUMP] * (fold(path[-1]) == CONTROLLER)
        if len(stops) == 2 and not any("." in stop or fold(stop) in components for stop in stops):
            name = next(f"wire{n}" for n in range(1, len(taken) + 2) if f"wire{n}" not in taken)
            wiring.wires[name], stops = WIRE, [stops[0], name, stops[1]]
            taken.add(name)
        if field >= first:
            wiring.ports.setdefault(f"{CONTROLLER}.{first}.{VACUUM}", stops[1])
            wiring.ports.setdefault(f"{CONTROLLER}.{field}.spare", stops[-2])
        wiring.paths.append(" -> ".join(stops))
    return wiring


def with_ports(value: Any, ports: dict[str, str], key: str = "") -> Any:
    """A cost table whose inputs and outputs have their new names."""
    if isinstance(value, dict):
        return {name: with_ports(entry, ports, fold(name)) for name, entry in value.items()}
    if isinstance(value, list):
        return [with_ports(entry, ports, key) for entry in value]
    if not isinstance(value, str) or not key.startswith(("input", "output")):
        return value
    side, name = VACUUM if key.startswith("input") else "spare", fold(value.strip())
    fits = (new for old, new in ports.items() if old.endswith(side) and f"{old}.".startswith(f"{name}."))
    return next(fits, value)
