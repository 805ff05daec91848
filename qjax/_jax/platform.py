"""A choice between two forms of a kernel, made when the platform is known.

`lax.platform_dependent` traces and batches both forms at every use, which would add half a second to the
tracing of a search. This primitive traces only the form that runs. In return it has no derivative. All
versions need it, and it uses JAX's extension API, so check it on each upgrade.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir


def by_platform(operand: Any, like: Any, *, cpu: Callable, default: Callable) -> Any:
    """`cpu(operand)` or `default(operand)`, which must have the shapes and types of `like`."""
    (leaves, tree), (results, result_tree) = map(jax.tree.flatten, (lax.stop_gradient(operand), like))
    shapes = tuple(ShapedArray(result.shape, result.dtype) for result in results)
    results = _choice.bind(*leaves, forms=(cpu, default), tree=tree, shapes=shapes, maps=())
    return jax.tree.unflatten(result_tree, results)


def use_form(index: int, platform: str | None) -> None:
    """Let `platform`, or any other if None, run the first form or the second."""

    def run(*leaves: Any, **parameters: Any) -> list:
        return batched_form(index, **parameters)(*leaves)

    mlir.register_lowering(_choice, mlir.lower_fun(run, multiple_results=True), platform=platform)


def batched_form(index: int, *, forms: tuple, tree: Any, shapes: tuple, maps: tuple) -> Callable[..., list]:
    """One form as a function of leaves, from the primitive's parameters."""

    def flat(*leaves: Any) -> list:
        return jax.tree.leaves(forms[index](tree.unflatten(leaves)))

    for axes in maps:
        flat = jax.vmap(flat, axes)
    return flat


def _eagerly(*leaves: Any, **parameters: Any) -> list:
    with jax.disable_jit(False):
        return jax.jit(lambda *leaves: _choice.bind(*leaves, **parameters))(*leaves)


def _batched(leaves: tuple, axes: tuple, *, shapes: tuple, maps: tuple, **rest: Any) -> tuple:
    size = next(leaf.shape[axis] for leaf, axis in zip(leaves, axes, strict=True) if axis is not None)
    shapes = tuple(ShapedArray((size, *shape.shape), shape.dtype) for shape in shapes)
    return _choice.bind(*leaves, shapes=shapes, maps=(*maps, tuple(axes)), **rest), [0] * len(shapes)


_choice = Primitive("by_platform")
_choice.multiple_results = True
_choice.def_abstract_eval(lambda *_, shapes, **__: shapes)
_choice.def_impl(_eagerly)
batching.primitive_batchers[_choice] = _batched
use_form(0, "cpu")
use_form(1, None)
