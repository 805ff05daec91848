"""Changing one value of a problem document, as a sweep or a command-line flag does."""

import copy
import re
from collections.abc import Callable, Iterator
from typing import Any, get_args

from qjax._checks import InputError
from qjax._names import quote, suggest
from qjax.files.problems.common_tables import SOLVER_KEYS
from qjax.files.problems.cost_tables import cost_model
from qjax.files.problems.matrix_form import MatrixFile
from qjax.files.problems.network_form import NetworkFile, component_model, is_network_form
from qjax.files.reading.tables import Table, lookup, spelling
from qjax.files.reading.text import Document, located


def set_parameter(document: Document, path: str, value: Any) -> Document:
    """A copy of `document` with `value` at a dotted `path`. `build_design` judges the value.

    Examples of paths are `components.cavity.loss`, `controller.modes`, `solver.seed` and `plant.A[0][1]`.
    A key that the file leaves at its default may be set too.
    """
    changed, (*trail, last) = copy.deepcopy(document), parameter_trail(document, path)
    parent: Any = changed
    for key in trail:
        if isinstance(parent, dict) and parent.get(key) is None:
            parent[key] = {}
        parent = parent[key]
    parent[last] = value
    return changed


def parameter_trail(document: Document, path: str) -> list[Any]:
    """The keys and list positions that `path` stands for, as the document spells them."""
    parent: Any = document
    trail: list[Any] = []
    with located(f"cannot set {quote(path)}"):
        for step in re.sub(r"\[(\d+)\]", r".\1", path).split("."):
            names = list(map(str, trail))
            trail.append(
                _key(parent, step, _known_keys(document, names, parent), ".".join(names) or "the file")
            )
            child = parent[trail[-1]] if isinstance(parent, list) else parent.get(trail[-1])
            parent = {} if child is None else child
    return trail


def flattened(
    table: Document, is_value: Callable[[Document], bool] = lambda table: False, prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """A table's entries by their paths. TOML reads a dotted key with no quotation marks as nested tables."""
    for key, entry in table.items():
        if isinstance(entry, dict) and entry and not is_value(entry):
            yield from flattened(entry, is_value, f"{prefix}{key.strip()}.")
        elif entry is not None:
            yield prefix + key.strip(), entry


def _key(parent: Any, step: str, known: tuple[str, ...], place: str) -> Any:
    if isinstance(parent, list):
        if not re.fullmatch("[0-9]{1,9}", step) or int(step) >= len(parent):
            raise InputError(f"{place} is a list of {len(parent)}, counted from 0, and has no {quote(step)}.")
        return int(step)
    if not isinstance(parent, dict):
        raise InputError(f"{place} is a single value, so the path must end there.")
    fits = [key for key in (*parent, *known) if spelling(key) == spelling(step)]
    if not fits:
        raise InputError(f"{place} has no {quote(step)}. {suggest(step, (*parent, *known))}")
    return step if step in parent else fits[0]


def _known_keys(document: Document, trail: list[str], table: Any) -> tuple[str, ...]:
    """The keys that the table at `trail` may have, beyond those that it has."""
    is_network = is_network_form(document)
    match [spelling(step) for step in trail]:
        case ["solver"]:
            return SOLVER_KEYS
        case ["cost"] | ["cost", _] if is_network and lookup(table, "goal") is not None:
            return tuple(cost_model(table).model_fields)
        case ["components", _]:
            return tuple(component_model(table).model_fields)
        case ["components", name, "phases" | "gains" | "gainphases"]:
            mirrors = lookup(lookup(lookup(document, "components"), name), "mirrors")
            return tuple(mirrors) if isinstance(mirrors, dict) else ("mirror",)
    model: Any = NetworkFile if is_network else MatrixFile
    for step in trail:
        annotation = getattr(lookup(model.model_fields, step), "annotation", None)
        tables = [kind for kind in (annotation, *get_args(annotation)) if type(kind) is type(Table)]
        if not tables:
            return ()
        model = tables[0]
    return tuple(model.model_fields)
