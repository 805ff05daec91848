"""Systems of other libraries, recognised without importing them. Their classes are called StateSpace too."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from qjax._checks import InputError

_CONVERTERS = {"control": "from_control", "scipy.signal": "from_scipy"}

P = ParamSpec("P")
T = TypeVar("T")


def refuse_foreign(name: str, value: Any) -> None:
    """Say how to convert `value` if it is a python-control or SciPy system."""
    for library, converter in _CONVERTERS.items():
        if any(f"{kind.__module__}.".startswith(f"{library}.") for kind in type(value).__mro__):
            raise InputError(
                f"{name} must be a qjax.StateSpace, not a {library}.{type(value).__name__}. Convert it with "
                f"qjax.files.{converter}."
            )


def refusing_foreign(function: Callable[P, T]) -> Callable[P, T]:
    """`function` with that check on each argument. It goes outside `jax.jit`, which would object first."""

    @functools.wraps(function, updated=())
    def checked(*arguments: P.args, **options: P.kwargs) -> T:
        for position, value in enumerate(arguments, start=1):
            refuse_foreign(f"Argument {position}", value)
        for name, value in options.items():
            refuse_foreign(name, value)
        return function(*arguments, **options)

    return checked
