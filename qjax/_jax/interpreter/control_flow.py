"""JAX's primitives that run other programs, in NumPy. Those programs arrive here as functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qjax._jax.interpreter.arrays import Rules


def _while(
    *operands: Any, cond_nconsts: int, cond_jaxpr: Callable, body_nconsts: int, body_jaxpr: Callable
) -> Any:
    for_test, rest = operands[:cond_nconsts], operands[cond_nconsts:]
    for_body, carry = rest[:body_nconsts], list(rest[body_nconsts:])
    while (running := cond_jaxpr(*for_test, *carry)[0]).any():
        stepped = body_jaxpr(*for_body, *carry)
        if not running.all():  # under vmap, each lane stops by itself
            lanes = [running.reshape(running.shape + (1,) * (new.ndim - running.ndim)) for new in stepped]
            stepped = list(map(np.where, lanes, stepped, carry))
        carry = stepped
    return carry


def _scan(
    *operands: Any, jaxpr: Callable, length: int, reverse: bool, num_consts: int, num_carry: int
) -> list:
    if length == 0:
        raise NotImplementedError
    constants, rest = operands[:num_consts], operands[num_consts:]
    carry, sequences, rows, order = rest[:num_carry], rest[num_carry:], [], -1 if reverse else 1
    for index in range(length)[::order]:
        results = jaxpr(*constants, *carry, *(sequence[index] for sequence in sequences))
        carry = results[:num_carry]
        rows.append(results[num_carry:])
    return [*carry, *map(np.stack, zip(*rows[::order], strict=True))]


def _cond(index: Any, *operands: Any, branches: Sequence[Callable]) -> Any:
    return branches[min(max(int(index), 0), len(branches) - 1)](*operands)


def _linear_solve(*operands: Any, const_lengths: Any, solve: Callable) -> Any:
    first = const_lengths.matvec + const_lengths.vecmat
    return solve(*operands[first : first + const_lengths.solve], *operands[sum(const_lengths) :])


def _platform_index(*, platforms: tuple) -> np.int32:
    return np.int32(next(index for index, names in enumerate(platforms) if names is None or "cpu" in names))


CONTROL_RULES: Rules = {
    "by_platform": lambda *operands, on_cpu: on_cpu(*operands),
    "closed_call": lambda *operands, call_jaxpr: call_jaxpr(*operands),
    "cond": _cond,
    "custom_jvp_call": lambda *operands, call_jaxpr: call_jaxpr(*operands),
    "custom_linear_solve": _linear_solve,
    "custom_vjp_call": lambda *operands, call_jaxpr: call_jaxpr(*operands),
    "custom_vmap_call": lambda *operands, call: call(*operands),
    "jit": lambda *operands, jaxpr: jaxpr(*operands),
    "platform_index": _platform_index,
    "remat2": lambda *operands, jaxpr: jaxpr(*operands),
    "scan": _scan,
    "while": _while,
}
