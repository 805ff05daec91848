"""Wrapping the CPU lowering of one of JAX's own primitives.

It reads a private table, so it serves only versions that are past: those with `SPLITS_LAPACK_BATCHES`.
"""

from collections.abc import Callable
from typing import Any

from jax.extend.core import Primitive
from jax.interpreters import mlir


def divert_on_cpu(primitive: Primitive, detour: Callable[[tuple], Callable | None]) -> None:
    """Lower `detour(operands' shapes)` in place of `primitive`, wherever that is a function and not None."""
    from jax._src.interpreters.mlir import _lowerings, _platform_specific_lowerings

    usual = _platform_specific_lowerings["cpu"].get(primitive) or _lowerings[primitive]

    def rule(context: Any, *operands: Any, **parameters: Any) -> Any:
        function = detour(tuple(context.avals_in))
        lower = usual.rule if function is None else mlir.lower_fun(function, primitive.multiple_results)
        return lower(context, *operands, **parameters)

    mlir.register_lowering(primitive, rule, platform="cpu", inline=usual.inline)
