"""The command line's way to run a `Program`: with the least compiling, and from disk where it can.

JAX's own cache finds a program by its trace, so every process would still trace the whole search. That takes
longer than solving a small problem.
"""

import functools
import hashlib
import io
import os
import pickle
import platform
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax

import qjax
from qjax._jax.compilation import Effort, Program, evictable_table
from qjax._jax.devices import can_interpret, is_one_cpu
from qjax._jax.disk_cache import without_writing
from qjax._jax.executables import executable_bytes, load_executable
from qjax._jax.interpreter import NeedsCompiling, listing_of
from qjax.optimize.optimizers import Optimizer
from qjax.runs.storage import write_atomically

DIGEST_BYTES = 32

_ready = evictable_table()


@dataclass(frozen=True)
class ProgramStore:
    """The `Programs` of a process.

    Attributes:
        folder: where they are kept, or None.
        versions: the libraries that they depend on.
        repeats: whether the process solves many problems of one shape, so that compiling always pays.
    """

    folder: Path | None
    versions: dict[str, str] = field(hash=False)
    repeats: bool = False

    def run(self, program: Program, fixed: Hashable, arguments: tuple) -> Any:
        if not is_one_cpu():
            return program(fixed, *arguments)
        if self._interprets(program, fixed):
            listing, shapes = self._kept("listing", program, fixed, arguments)
            with suppress(NeedsCompiling):
                leaves = jax.device_put(listing.run(jax.tree.leaves(arguments)))
                return jax.tree.unflatten(jax.tree.structure(shapes), leaves)
        executable, _ = self._kept("executable", program, fixed, arguments)
        return executable.result()(*arguments)

    def prepare(self, program: Program, fixed: Hashable, arguments: tuple) -> Any:
        if not is_one_cpu():
            return jax.eval_shape(functools.partial(program.function, fixed), *arguments)
        return self._kept(
            "listing" if self._interprets(program, fixed) else "executable", program, fixed, arguments
        )[1]

    def _interprets(self, program: Program, fixed: Hashable) -> bool:
        return program.effort(fixed) == Effort.NONE and not self.repeats and can_interpret()

    def _kept(self, form: str, program: Program, fixed: Hashable, arguments: tuple) -> tuple[Any, Any]:
        """The program in that `form`, and the shapes of its result."""
        leaves, structure = jax.tree.flatten(arguments)
        key = (self, form, program, fixed, structure, *map(_shape_and_type, leaves))
        if key not in _ready:
            shapes = _plain_shapes(jax.tree.map(jax.typeof, arguments))
            make = self._listing if form == "listing" else self._executable
            _ready[key] = make(program, fixed, shapes, self._path(form, program, fixed, shapes))
        return _ready[key]

    def _listing(self, program: Program, fixed: Hashable, shapes: tuple, path: Path | None) -> tuple:
        if (stored := _read(path)) is None:
            jaxpr, result = jax.make_jaxpr(program.function, 0, return_shape=True)(fixed, *shapes)
            stored = listing_of(jaxpr), _plain_shapes(result)
            _write(path, stored)
        return stored

    def _executable(self, program: Program, fixed: Hashable, shapes: tuple, path: Path | None) -> tuple:
        if (stored := _read(path)) is not None:
            content, result = stored
            return _in_background(lambda: load_executable(content, shapes, result)), result
        lowered = program.lower(
            fixed, *shapes, optimised=self.repeats or program.effort(fixed) == Effort.FULL
        )
        result = _plain_shapes(lowered.out_info)

        def compile_and_keep() -> Any:
            with without_writing():
                executable = lowered.compile()
            if path is not None:
                _write(path, (executable_bytes(executable), result))
            return executable

        return _in_background(compile_and_keep), result

    def _path(self, form: str, program: Program, fixed: Hashable, shapes: tuple) -> Path | None:
        """Named by a digest of all that decides the program."""
        if self.folder is None:
            return None
        options = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
        function, description = program.function, io.BytesIO()
        setting = _source_digest(), _processor(), self.versions, self.repeats, options
        try:
            _Describer(description).dump((setting, function.__module__, fixed, jax.tree.map(repr, shapes)))
        except pickle.PicklingError:
            return None
        return self.folder / f"{function.__name__}-{form}-{_digest(description.getvalue()).hex()}"


def _shape_and_type(leaf: Any) -> tuple:
    """An array knows its own, and each round of a search asks for a hundred."""
    known = leaf if isinstance(leaf, jax.Array) else jax.typeof(leaf)
    return known.shape, known.dtype


def _plain_shapes(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), tree)


def _in_background(work: Callable[[], Any]) -> Future:
    """XLA compiles without the interpreter's lock, so the caller can trace the next program meanwhile."""
    background = ThreadPoolExecutor(1, "compiler")
    future = background.submit(work)
    background.shutdown(wait=False)
    return future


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


def _read(path: Path | None) -> Any:
    """None if the file is missing or damaged."""
    try:
        stored = b"" if path is None else path.read_bytes()
    except OSError:
        return None
    content = stored[DIGEST_BYTES:]
    return pickle.loads(content) if _digest(content) == stored[:DIGEST_BYTES] else None


def _write(path: Path | None, value: Any) -> None:
    if path is not None:
        content = pickle.dumps(value)
        with suppress(OSError):  # a full disk, or another process writing the same file
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_atomically(path, _digest(content) + content, durable=False)  # the digest shows a loss


@functools.cache
def _processor() -> str:
    """Machine code uses every feature of the processor, and a cluster's machines may share the folder."""
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        return next(line for line in lines if line.startswith(("flags", "Features")))
    return platform.node()


@functools.cache
def _source_digest() -> bytes:
    """An edited checkout keeps its version number."""
    return _digest(b"".join(path.read_bytes() for path in sorted(Path(qjax.__file__).parent.rglob("*.py"))))


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
