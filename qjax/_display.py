"""How qjax's pytrees print: in words where they can, and otherwise field by field."""

import dataclasses
import textwrap
from typing import Any

import equinox as eqx
import jax
import numpy as np

MOST_ENTRIES = 150  # of an array that is printed whole


class Shown(eqx.Module):
    """A module that shows its values, whether it is one of its kind, a batch, traced or only shapes."""

    def _in_words(self) -> str | None:
        """Called only when every value can be read. None leaves it to the fields, as for a batch."""
        return None

    def __repr__(self) -> str:
        return (self._in_words() if has_values(self) else None) or fields_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def has_values(tree: Any) -> bool:
    """False under a transformation, for what `eval_shape` returns, and for a tree of axes or the like."""
    return all(_is_array(leaf) or isinstance(leaf, float | complex) for leaf in jax.tree.leaves(tree))


def fields_text(record: Any) -> str:
    """A dataclass's name, and under it each field that is not empty."""
    shown = (field.name for field in dataclasses.fields(record) if field.repr)
    return _block(type(record).__name__, {name: getattr(record, name, None) for name in shown})


def _block(title: str, entries: dict[Any, Any]) -> str:
    lines = [title]
    for name, value in entries.items():
        if value is not None and not (isinstance(value, str | tuple | list | dict) and not value):
            text = _text(value)
            text = "\n" + textwrap.indent(text, "  ") if text.startswith("[") and "\n" in text else f" {text}"
            lines.append(textwrap.indent(f"{name}:{text}", "  "))
    return "\n".join(lines)


def _text(value: Any) -> str:
    if _is_array(value):
        return np.array2string(np.asarray(value), precision=6, threshold=MOST_ENTRIES)
    if hasattr(value, "dtype") and hasattr(value, "shape"):
        return f"{value.dtype}[{', '.join(map(str, value.shape))}]"
    if dataclasses.is_dataclass(value) and not isinstance(value, type | Shown):
        return fields_text(value)
    if isinstance(value, dict):
        return _block("", value)
    if isinstance(value, tuple | list) and not all(isinstance(entry, str | int | float) for entry in value):
        return _block("", dict(enumerate(value)))
    return repr(value)


def _is_array(value: Any) -> bool:
    if isinstance(value, jax.core.Tracer) or not isinstance(value, jax.Array | np.ndarray | np.generic):
        return False
    return not jax.dtypes.issubdtype(value.dtype, jax.dtypes.extended) and value.dtype != jax.dtypes.float0
