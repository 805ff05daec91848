"""The one guard against jaxlib's hang in batched LAPACK calls; see `_jax.versions`.

A batch that jaxlib would split is compiled as a loop over groups that it runs in the calling thread, as
later versions run any batch. Only when a program is compiled is the whole batch known, so the guard acts
there. It therefore covers every `vmap` and every derivative.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive

from qjax._jax.lowering import divert_on_cpu
from qjax._jax.versions import SPLITS_LAPACK_BATCHES

SPLIT_OPERATIONS = 200_000  # jaxlib runs a smaller batch in the calling thread

# The operations that jaxlib counts for a real n x n matrix, in units of n³, or somewhat more.
OPERATIONS = {
    lax.linalg.cholesky_p: 1,
    lax.linalg.lu_p: 1,
    lax.linalg.triangular_solve_p: 1,
    lax.linalg.qr_p: 4,
    lax.linalg.eig_p: 10,
    lax.linalg.eigh_p: 20,
    lax.linalg.svd_p: 20,
    lax.linalg.schur_p: 30,
}
COMPLEX_FACTOR = 4  # a complex product is four real ones


def guard_against_hangs() -> None:
    if SPLITS_LAPACK_BATCHES:
        for primitive in OPERATIONS:
            divert_on_cpu(primitive, partial(_detour, primitive))


def _detour(primitive: Primitive, operands: tuple) -> Callable | None:
    *batch, rows, columns = operands[-1].shape
    # A size that is only a symbol, as under `jax.export`, cannot be put in groups.
    if not all(isinstance(size, int) for size in operands[-1].shape):
        return None
    order = min(operands[0].shape[-2:])  # a triangular solve has its matrix first, and its right side last
    operations = OPERATIONS[primitive] * order**2 * max(rows, columns)
    operations *= COMPLEX_FACTOR if jnp.iscomplexobj(operands[0]) else 1
    group = max(SPLIT_OPERATIONS // max(operations, 1), 1)
    return partial(_in_groups, primitive, group) if math.prod(batch) > group else None


def _in_groups(primitive: Primitive, largest: int, *operands: Any, **parameters: Any) -> Any:
    batch = operands[0].shape[:-2]
    size = math.prod(batch)
    count = -(-size // largest)
    group = -(-size // count)

    def grouped(operand: Any) -> Any:
        flat = operand.reshape(size, *operand.shape[-2:])
        return jnp.concatenate([flat, flat[: count * group - size]]).reshape(count, group, *flat.shape[1:])

    results = lax.map(lambda each: primitive.bind(*each, **parameters), [*map(grouped, operands)])
    return jax.tree.map(
        lambda leaf: lax.collapse(leaf, 0, 2)[:size].reshape(*batch, *leaf.shape[2:]), results
    )
