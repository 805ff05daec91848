"""How the stages of a search are compiled, and how many a process keeps.

On a CPU each search takes thousands of memory mappings. JAX keeps them all, and Linux ends a process at
65,530, which a few dozen shapes of problem would reach.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from qjax._checks import is_concrete

MOST_SEARCHES = 8
# XLA's older code generator compiles a search a third sooner, and it runs as fast. Later versions lack it.
QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}

# Called in place of `function(fixed, *arguments)` when a program is traced. The command line sets it.
stand_in: Callable[[Callable, Hashable, tuple], Any] | None = None

_functions: list[Any] = []
_searches: set[Hashable] = set()


def program(function: Callable, **compiler_options: Any) -> Callable:
    """`evictable_jit` with a static first argument, and with the options that only an outermost jit takes."""

    @functools.wraps(function)
    def whole(fixed: Hashable, *arguments: Any) -> Any:
        return function(fixed, *arguments) if stand_in is None else stand_in(function, fixed, arguments)

    outermost = evictable_jit(whole, static_argnums=0, compiler_options=QUICK_TO_COMPILE | compiler_options)
    nested = evictable_jit(function, static_argnums=0)

    @functools.wraps(function)
    def run(fixed: Hashable, *arguments: Any) -> Any:
        # Inside a jit, even an operation on a constant gives a tracer.
        is_outermost = is_concrete((arguments, jax.device_put(np.zeros(()))))
        return (outermost if is_outermost else nested)(fixed, *arguments)

    return run


def evictable_jit(function: Callable, **options: Any) -> Any:
    """`jax.jit`, with compiled code that `make_room` may drop."""
    _functions.append(jax.jit(function, **options))
    return _functions[-1]


def make_room(search: Hashable) -> None:
    """Announce a search by whatever decides its compiled code. A new one past the bound drops the others."""
    if search not in _searches and len(_searches) >= MOST_SEARCHES:
        _searches.clear()
        for function in _functions:
            function.clear_cache()
    _searches.add(search)
