"""How the parts of a search are compiled, and how many a process keeps. All versions need both.

On a CPU each search takes thousands of memory mappings. JAX keeps them all, and Linux ends a process at
65,530, which a few dozen shapes of problem would reach.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax

from qjax._checks import is_eager
from qjax._jax.versions import QUICK_TO_COMPILE

MOST_SEARCHES = 8  # each takes up to 4,000 mappings, and the user's own programs need room too

# Gives the value of `function(fixed, *arguments)` from a stored trace. It must be hashable.
Traces = Callable[[Callable, Hashable, tuple], Any]

_functions: list[Any] = []
_searches: set[Hashable] = set()


def compiled(function: Callable, **compiler_options: Any) -> Callable:
    """`evictable_jit` with a static first argument, and with the options that only an outermost jit takes.

    The result also takes `traces`, a store that spares a new process the tracing.
    """

    @functools.wraps(function)
    def whole(traces: Traces | None, fixed: Hashable, *arguments: Any) -> Any:
        return function(fixed, *arguments) if traces is None else traces(function, fixed, arguments)

    del whole.__wrapped__  # or JAX would number the static arguments by the signature of `function`
    options = QUICK_TO_COMPILE | compiler_options
    outermost = evictable_jit(whole, static_argnums=(0, 1), compiler_options=options)
    nested = evictable_jit(function, static_argnums=0)

    @functools.wraps(function)
    def run(fixed: Hashable, *arguments: Any, traces: Traces | None = None) -> Any:
        return outermost(traces, fixed, *arguments) if is_eager(arguments) else nested(fixed, *arguments)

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
