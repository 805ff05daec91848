"""How the parts of a search are compiled, and how many a process keeps. All versions need both.

On a CPU each search takes thousands of memory mappings. JAX keeps them all, and Linux ends a process at
65,530, which a few dozen shapes of problem would reach.
"""

import enum
import functools
import os
import uuid
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol

import jax

from qjax._checks import is_eager
from qjax._jax.versions import QUICK_TO_COMPILE

MOST_SEARCHES = 8  # each takes up to 4,000 mappings, and the user's own programs need room too
OPTIMISED = {"xla_cpu_parallel_codegen_split_count": os.cpu_count() or 1}  # more pieces would only add work
# This compiles in a third of the time, which is too little to share out, and runs a fifth as fast.
UNOPTIMISED = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
UNTHREADED = {"xla_cpu_multi_thread_eigen": False}

_evictions: list[Callable[[], None]] = []
_searches: set[Hashable] = set()


class Effort(enum.IntEnum):
    """How much compiling pays in a process that solves one problem."""

    NONE = enum.auto()  # try the interpreter, and then unoptimised code
    LITTLE = enum.auto()  # unoptimised code
    FULL = enum.auto()


class Load(NamedTuple):
    """The work of one call of a program."""

    is_heavy: bool = False  # so that the next `Effort` up pays
    has_small_matrices: bool = False  # which take longer to hand to a thread than to multiply


class Programs(Protocol):
    """A store that spares a new process some of the tracing and compiling."""

    def run(self, program: "Program", fixed: Hashable, arguments: tuple) -> Any: ...

    def prepare(self, program: "Program", fixed: Hashable, arguments: tuple) -> Any:
        """Begin to get it ready for arguments of these shapes, and return the shapes of its result."""


class Program:
    """`evictable_jit` with a static first argument, and with the options that only an outermost jit takes.

    Args:
        effort: for a store of `Programs`.
        optimised: whether the code is worth optimising even in a process that calls it often.
        load: finds it from the static argument.
    """

    def __init__(
        self,
        function: Callable,
        effort: Effort = Effort.FULL,
        optimised: bool = True,
        load: Callable[[Any], Load] = lambda _: Load(),
    ) -> None:
        self.function, self._effort, self._optimised, self._load = function, effort, optimised, load
        self._nested = evictable_jit(function, static_argnums=0)
        self._outermost = functools.cache(
            lambda load: evictable_jit(function, static_argnums=0, compiler_options=_options(optimised, load))
        )

    def __call__(self, fixed: Hashable, *arguments: Any, programs: Programs | None = None) -> Any:
        if not is_eager(arguments):
            return self._nested(fixed, *arguments)
        if programs is None:
            return self._outermost(self._load(fixed))(fixed, *arguments)
        return programs.run(self, fixed, arguments)

    def effort(self, fixed: Hashable) -> Effort:
        return Effort(min(self._effort + self._load(fixed).is_heavy, Effort.FULL))

    def lower(self, fixed: Hashable, *arguments: Any, optimised: bool) -> jax.stages.Lowered:
        """Under a new name, since code that JAX's own cache supplies is broken once stored again."""

        def whole(*arguments: Any) -> Any:
            return self.function(fixed, *arguments)

        whole.__name__ = f"{self.function.__name__}_{uuid.uuid4().hex}"
        options = _options(optimised and self._optimised, self._load(fixed))
        return jax.jit(whole, compiler_options=options).lower(*arguments)


def _options(optimised: bool, load: Load) -> dict[str, Any]:
    threads = UNTHREADED if load.has_small_matrices else {}
    return QUICK_TO_COMPILE | (OPTIMISED if optimised else UNOPTIMISED) | threads


def one_off(function: Callable) -> Program:
    """A program that runs a few dozen times at most, so that optimising it takes longer than it saves."""
    return Program(function, Effort.NONE, optimised=False)


def evictable_jit(function: Callable, **options: Any) -> Any:
    """`jax.jit`, with compiled code that `make_room` may drop."""
    jitted: Any = jax.jit(function, **options)
    _evictions.append(jitted.clear_cache)
    return jitted


def evictable_table() -> dict:
    """A dictionary that `make_room` may empty."""
    table: dict = {}
    _evictions.append(table.clear)
    return table


def make_room(search: Hashable) -> None:
    """Announce a search by whatever decides its compiled code. A new one past the bound drops the others."""
    if search not in _searches and len(_searches) >= MOST_SEARCHES:
        evict_all()
    _searches.add(search)


def evict_all() -> None:
    _searches.clear()
    for evict in _evictions:
        evict()
