"""Batches of LAPACK calls that cannot hang.

jaxlib 0.10 hands a large batch to its thread pool and waits. If every thread of the pool is waiting like
that, none is left to do the work. Two such calls at once are enough on two cores.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap

from qjax.linalg.basics import Square

SPLIT_OPERATIONS = 200_000  # a smaller batch runs in the calling thread


def eig_operations(A: Square) -> int:
    """As jaxlib counts them."""
    return (30 if jnp.iscomplexobj(A) else 10) * len(A) ** 3


def unsplit(function: Callable, operations: int) -> Callable:
    """`function` of one constant array, which `vmap` takes in groups that stay below the limit."""
    wrapped = custom_vmap(function)

    @wrapped.def_vmap
    def in_groups(size: int, _batched: list[bool], batch: Any) -> tuple:
        # A size that is only a symbol, as under `jax.export`, could be anything.
        group = max(min(size, SPLIT_OPERATIONS // operations), 1) if isinstance(size, int) else 1
        count = -(-size // group)
        padded = jnp.concatenate([batch, batch[: count * group - size]]).reshape(
            count, group, *batch.shape[1:]
        )
        results = lax.map(unsplit(jax.vmap(function), operations * group), padded)
        results = jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 2)[:size], results)
        return results, jax.tree.map(lambda _: True, results)

    return wrapped
