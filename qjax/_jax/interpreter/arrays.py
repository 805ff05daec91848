"""JAX's primitives for arithmetic and shapes, in NumPy. Each rule names the parameters that it needs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Rules = dict[str, Callable[..., Any]]


def _divide(x: Any, y: Any) -> Any:
    return (x - np.fmod(x, y)) // y if x.dtype.kind in "iu" else x / y  # whole numbers round towards zero


def _complex(x: Any, y: Any) -> np.ndarray:
    z = np.empty(np.broadcast_shapes(x.shape, y.shape), np.result_type(x, np.complex64))
    z.real, z.imag = x, y  # x + iy would turn an infinite y into NaN
    return z


def _round(x: Any, *, rounding_method: int) -> Any:
    return np.rint(x) if rounding_method else np.copysign(np.floor(np.abs(x) + 0.5), x)


def _convert(x: Any, *, new_dtype: np.dtype) -> Any:
    return (x if new_dtype.kind in "cb" else x.real).astype(new_dtype)


def _select(which: Any, *cases: Any) -> Any:
    return np.where(which, cases[1], cases[0]) if len(cases) == 2 else np.choose(which, cases, mode="clip")


def _broadcast(x: Any, *, shape: tuple, broadcast_dimensions: tuple) -> np.ndarray:
    sizes, result = [1] * len(shape), np.empty(shape, x.dtype)
    for axis, size in zip(broadcast_dimensions, x.shape, strict=True):
        sizes[axis] = size
    result[...] = x.reshape(sizes)
    return result


def _iota(*, dtype: np.dtype, shape: tuple, dimension: int) -> np.ndarray:
    return _broadcast(
        np.arange(shape[dimension]).astype(dtype), shape=shape, broadcast_dimensions=(dimension,)
    )


def _reshape(x: Any, *, new_sizes: tuple, dimensions: tuple | None) -> Any:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(new_sizes)


def _split(x: Any, *, sizes: tuple, axis: int) -> list:
    before, start, parts = (slice(None),) * axis, 0, []
    for size in sizes:
        parts.append(x[*before, start : start + size])
        start += size
    return parts


def _dot(x: Any, y: Any, *, dimension_numbers: tuple) -> Any:
    def stacked(a: Any, summed: tuple, batch: tuple) -> tuple[Any, list[int]]:
        free = [axis for axis in range(a.ndim) if axis not in (*batch, *summed)]
        sizes = [math.prod(a.shape[axis] for axis in axes) for axes in (batch, free, summed)]
        return a.transpose(*batch, *free, *summed).reshape(sizes), [a.shape[axis] for axis in free]

    summed, batch = dimension_numbers
    (left, rows), (right, columns) = map(stacked, (x, y), summed, batch)
    return (left @ right.mT).reshape([x.shape[axis] for axis in batch[0]] + rows + columns)


def _sort(*operands: Any, dimension: int, num_keys: int) -> list:
    order = np.lexsort(operands[:num_keys][::-1], axis=dimension)
    return [np.take_along_axis(operand, order, dimension) for operand in operands]


def _reduction(ufunc: np.ufunc, start: float | None = None) -> Callable:
    def reduce(x: Any, *, axes: tuple) -> Any:
        empty: dict[str, Any] = {"initial": start} if start is not None and x.size == 0 else {}
        return ufunc.reduce(x, axes, x.dtype, **empty)

    return reduce


def _running(ufunc: np.ufunc) -> Callable:
    def accumulate(x: Any, *, axis: int, reverse: bool) -> Any:
        turned = axis if reverse else ()
        return np.flip(ufunc.accumulate(np.flip(x, turned), axis, x.dtype), turned)

    return accumulate


_SAME_NAME = "abs ceil conj cos cosh exp exp2 expm1 floor log log1p sign sin sinh sqrt square tan tanh"

ARRAY_RULES: Rules = {name: getattr(np, name) for name in _SAME_NAME.split()} | {
    "acos": np.arccos,
    "add": np.add,
    "add_any": np.add,
    "and": np.bitwise_and,
    "asin": np.arcsin,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "eq": np.equal,
    "ge": np.greater_equal,
    "gt": np.greater,
    "is_finite": np.isfinite,
    "le": np.less_equal,
    "lt": np.less,
    "max": np.maximum,
    "min": np.minimum,
    "mul": np.multiply,
    "ne": np.not_equal,
    "neg": np.negative,
    "not": np.invert,
    "or": np.bitwise_or,
    "pow": np.power,
    "rem": np.fmod,
    "shift_left": np.left_shift,
    "shift_right_arithmetic": np.right_shift,
    "sub": np.subtract,
    "xor": np.bitwise_xor,
    "clamp": lambda low, x, high: np.minimum(np.maximum(x, low), high),
    "complex": _complex,
    "div": _divide,
    "imag": lambda z: z.imag,
    "integer_pow": lambda x, *, y: x**y,
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "real": lambda z: z.real,
    "round": _round,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "select_n": _select,
    "bitcast_convert_type": lambda x, *, new_dtype: x.view(new_dtype).reshape(x.shape),
    "convert_element_type": _convert,
    "copy": lambda x: x,
    "optimization_barrier": lambda *operands: operands,
    "stop_gradient": lambda x: x,
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "iota": _iota,
    "reshape": _reshape,
    "rev": lambda x, *, dimensions: np.flip(x, dimensions),
    "split": _split,
    "squeeze": lambda x, *, dimensions: x.squeeze(dimensions),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "tile": lambda x, *, reps: np.tile(x, reps),
    "transpose": lambda x, *, permutation: x.transpose(permutation),
    "unstack": lambda x, *, axis: list(np.moveaxis(x, axis, 0)),
    "argmax": lambda x, *, axes, index_dtype: x.argmax(*axes).astype(index_dtype),
    "argmin": lambda x, *, axes, index_dtype: x.argmin(*axes).astype(index_dtype),
    "cummax": _running(np.maximum),
    "cumprod": _running(np.multiply),
    "cumsum": _running(np.add),
    "dot_general": _dot,
    "reduce_and": _reduction(np.logical_and),
    "reduce_max": _reduction(np.maximum, -np.inf),
    "reduce_min": _reduction(np.minimum, np.inf),
    "reduce_or": _reduction(np.logical_or),
    "reduce_prod": _reduction(np.multiply),
    "reduce_sum": _reduction(np.add),
    "sort": _sort,
}
