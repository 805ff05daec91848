"""Traced programs on disk.

JAX's compilation cache finds a program by its trace, so every process would still trace the whole search.
That takes longer than solving a small problem.
"""

import functools
import hashlib
import io
import os
import pickle
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax

import qjax
from qjax._jax.devices import visible_devices
from qjax.optimize.optimizers import Optimizer
from qjax.runs.storage import write_atomically

DIGEST_BYTES = 32


@dataclass(frozen=True)
class TraceCache:
    """A store of `Traces`. `versions` names the libraries that the trace depends on."""

    folder: Path
    versions: dict[str, str] = field(hash=False)

    def __call__(self, function: Callable, fixed: Hashable, arguments: tuple) -> Any:
        call = functools.partial(function, fixed)
        if [device.platform for device in visible_devices()] != ["cpu"]:
            return call(*arguments)
        try:
            path = self.folder / self._name(function, fixed, arguments)
        except pickle.PicklingError:
            return call(*arguments)
        content = _read(path)
        if content is None:
            content = _export(call, arguments)
            with suppress(OSError):  # a full disk, or another process writing the same file
                self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                write_atomically(path, _digest(content) + content)
        code, result = pickle.loads(content)
        leaves = jax.export.deserialize(code).call(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(result), leaves)

    def _name(self, function: Callable, fixed: Hashable, arguments: tuple) -> str:
        """A digest of all that decides a trace."""
        options = sorted(item for item in os.environ.items() if item[0].startswith("JAX_"))
        shapes = jax.tree.map(lambda leaf: repr(jax.typeof(leaf)), arguments)
        name, description = (function.__module__, function.__name__), io.BytesIO()
        _Describer(description).dump((_source_digest(), self.versions, options, name, fixed, shapes))
        return f"{function.__name__}-{_digest(description.getvalue()).hex()}"


class _Describer(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # or the bytes would show which equal values are the same object

    def persistent_id(self, value: Any) -> str | None:
        if isinstance(value, Optimizer):
            if value.recipe is None:
                raise pickle.PicklingError("An optimiser that the user built has no name.")
            return repr(value.recipe)
        return repr(value) if isinstance(value, jax.Device) else None


def _export(call: Callable, arguments: tuple) -> bytes:
    """The code of `call` on leaves, and a result with the same structure as its own."""
    leaves, structure = jax.tree.flatten(arguments)
    results = []

    def on_leaves(*leaves: Any) -> list:
        result = call(*jax.tree.unflatten(structure, leaves))
        results.append(jax.tree.map(lambda _: 0, result))
        return jax.tree.leaves(result)

    exported = jax.export.export(jax.jit(on_leaves), platforms=["cpu"])(*map(jax.typeof, leaves))
    return pickle.dumps((exported.serialize(), results[0]))


def _read(path: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[DIGEST_BYTES:]
    return content if _digest(content) == stored[:DIGEST_BYTES] else None


@functools.cache
def _source_digest() -> bytes:
    """An edited checkout keeps its version number."""
    return _digest(b"".join(path.read_bytes() for path in sorted(Path(qjax.__file__).parent.rglob("*.py"))))


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
