"""A bound on the compiled searches that a process keeps.

On a CPU each one takes thousands of memory mappings. JAX keeps them all, and Linux ends a process at 65,530,
which a few dozen shapes of problem would reach.
"""

from collections.abc import Callable, Hashable
from typing import Any

import jax

MOST_SEARCHES = 8

_functions: list[Any] = []
_searches: set[Hashable] = set()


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
