"""What a network was made from, kept for its drawing.

It lies beside the pytree and not in it, so compiled code never depends on it. A network that JAX has rebuilt,
perhaps with other numbers, has therefore forgotten it, and is drawn as one box.
"""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeVar

from qjax._checks import is_concrete
from qjax.quantum.drawing.labels import Words, plain_words
from qjax.quantum.drawing.picture import draw

P = ParamSpec("P")
T = TypeVar("T")


class Origin(NamedTuple):
    """A lone component has one table, and no paths."""

    tables: dict[str, dict[str, Any]]
    paths: tuple[str, ...] | None = None


class HasOrigin:
    # A slot, since Equinox would count an ordinary attribute as part of the tree's structure.
    __slots__ = ("_origin",)


def origin_of(made: Any) -> Origin | None:
    return getattr(made, "_origin", None)


def with_origin(made: T, origin: Origin | None) -> T:
    if origin is not None and is_concrete(made):
        object.__setattr__(made, "_origin", origin)
    return made


def remembered(component: Callable[P, T]) -> Callable[P, T]:
    """A component's function, whose result remembers the arguments."""
    names = list(inspect.signature(component).parameters)

    @functools.wraps(component)
    def make(*arguments: P.args, **keywords: P.kwargs) -> T:
        given = dict(zip(names, arguments, strict=False)) | keywords
        table = {key: dict(value) if isinstance(value, Mapping) else value for key, value in given.items()}
        origin = Origin({component.__name__: {"type": component.__name__} | table})
        return with_origin(
            component(*arguments, **keywords), origin if is_concrete(list(table.values())) else None
        )

    return make


def joined_origin(components: Mapping[str, Any], paths: Sequence[str]) -> Origin:
    origins = {name: origin_of(part) for name, part in components.items()}
    tables = {
        name: {} if origin is None or origin.paths is not None else next(iter(origin.tables.values()))
        for name, origin in origins.items()
    }
    return Origin(tables, tuple(paths))


def network_svg(network: Any, words: Words = plain_words) -> str:
    origin = origin_of(network) or Origin({"network": {}})
    if origin.paths is not None:
        return draw(origin.tables, origin.paths, words)
    # One box, with a beam through it for each field.
    (name,), outputs = origin.tables, network.open_outputs
    inputs = ("",) * (len(outputs) - len(network.open_inputs)) + network.open_inputs
    paths = []
    for source, sink in zip(inputs, outputs, strict=False):
        port = f"{name}.{sink}" if source in (sink, "") else f"{name}.{source} ▸ {sink}"
        paths.append(f"in -> {port} -> out" if source else f"{port} -> out")
    return draw(origin.tables, paths, words)
