"""JAX's primitives that read or write part of an array, in NumPy. They follow StableHLO's specification."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax.lax import GatherScatterMode

from qjax._jax.interpreter.arrays import Rules


def _slice(x: Any, *, start_indices: tuple, limit_indices: tuple, strides: tuple | None) -> Any:
    return x[*map(slice, start_indices, limit_indices, strides or (1,) * x.ndim)]


def _window(shape: tuple, starts: tuple, sizes: tuple) -> tuple[slice, ...]:
    """A window that would stick out is moved inside."""
    inside = (min(max(int(i), 0), whole - size) for i, whole, size in zip(starts, shape, sizes, strict=True))
    return tuple(slice(start, start + size) for start, size in zip(inside, sizes, strict=True))


def _update_slice(x: Any, update: Any, *starts: Any) -> np.ndarray:
    result = np.array(x)
    result[_window(x.shape, starts, update.shape)] = update
    return result


def _pad(x: Any, filling: Any, *, padding_config: tuple) -> np.ndarray:
    """A negative padding crops."""
    shape, places, kept = [], [], []
    for size, (low, high, gap) in zip(x.shape, padding_config, strict=True):
        before, spread = max(low, 0), size + max(size - 1, 0) * gap
        shape.append(before + spread + max(high, 0))
        places.append(slice(before, before + spread, gap + 1))
        kept.append(slice(before - low, shape[-1] + min(high, 0)))
    result = np.full(shape, filling, x.dtype)
    result[*places] = x
    return result[*kept]


def _addresses(shape: tuple, indices: Any, numbers: tuple, sizes: list[int]) -> tuple[tuple, np.ndarray]:
    """An index into the whole for each entry of the windows, and whether its window lay inside."""
    window_axes, collapsed, indexed, batched, index_batched = numbers
    rank = indices.ndim - 1 + len(window_axes)
    batch_axes = [axis for axis in range(rank) if axis not in window_axes]

    def counting(size: int, axis: int) -> np.ndarray:
        return np.arange(size).reshape([size if other == axis else 1 for other in range(rank)])

    spread = [indices.shape[batch_axes.index(axis)] if axis in batch_axes else 1 for axis in range(rank)]
    inside = np.ones(spread, bool)
    address: list[Any] = [np.zeros(spread, int)] * len(shape)
    for column, axis in enumerate(indexed):
        wanted = indices[..., column].reshape(spread).astype(int)
        address[axis] = np.minimum(np.maximum(wanted, 0), shape[axis] - sizes[axis])
        inside &= address[axis] == wanted
    for axis, other in zip(batched, index_batched, strict=True):
        address[axis] = counting(shape[axis], batch_axes[other])
    for axis, other in zip(_windowed(shape, numbers), window_axes, strict=True):
        address[axis] = address[axis] + counting(sizes[axis], other)
    return tuple(address), inside


def _windowed(shape: tuple, numbers: tuple) -> list[int]:
    _, collapsed, _, batched, _ = numbers
    return [axis for axis in range(len(shape)) if axis not in (*collapsed, *batched)]


def _gather(
    x: Any, indices: Any, *, dimension_numbers: tuple, slice_sizes: tuple, mode: Any, fill_value: Any
) -> np.ndarray:
    address, inside = _addresses(x.shape, indices, dimension_numbers, list(slice_sizes))
    found = x[address]
    return (
        np.where(inside, found, x.dtype.type(fill_value)) if mode == GatherScatterMode.FILL_OR_DROP else found
    )


def _scattering(write: Callable) -> Callable:
    def scatter(x: Any, indices: Any, updates: Any, *, dimension_numbers: tuple, mode: Any) -> np.ndarray:
        sizes, result = [1] * x.ndim, np.array(x)
        for axis, other in zip(_windowed(x.shape, dimension_numbers), dimension_numbers[0], strict=True):
            sizes[axis] = updates.shape[other]
        address, inside = _addresses(x.shape, indices, dimension_numbers, sizes)
        inside, *parts = (np.broadcast_to(part, updates.shape) for part in (inside, *address))
        kept = inside | (mode == GatherScatterMode.CLIP)
        write(result, tuple(part[kept] for part in parts), updates[kept])
        return result

    return scatter


INDEXING_RULES: Rules = {
    "dynamic_slice": lambda x, *starts, slice_sizes: x[_window(x.shape, starts, slice_sizes)],
    "dynamic_update_slice": _update_slice,
    "gather": _gather,
    "pad": _pad,
    "scatter": _scattering(np.ndarray.__setitem__),
    "scatter-add": _scattering(np.add.at),
    "scatter-mul": _scattering(np.multiply.at),
    "slice": _slice,
}
