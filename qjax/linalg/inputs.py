"""Conversion and checks of the matrices that users pass in."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from qjax._checks import InputError, is_concrete, require_x64
from qjax.linalg.basics import EPSILON


def as_numbers(name: str, value: Any) -> Any:
    """`value` as a float64 or complex128 array. Conversion happens in NumPy, which compiles nothing."""
    require_x64()
    if isinstance(value, jax.Array) and value.dtype in (np.float64, np.complex128):
        return value
    if hasattr(value, "toarray"):  # a SciPy sparse matrix
        value = value.toarray()
    try:
        array = np.asarray(value) if is_concrete(value) else jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers.") from error
    if not (jnp.issubdtype(array.dtype, jnp.number) or array.dtype == bool):
        raise InputError(f"{name} must be an array of numbers, but it holds {array.dtype.name} values.")
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64)


def as_matrix(name: str, value: Any, flat: tuple[int, int] | None = None) -> Any:
    """`value` with two axes. A scalar is 1 x 1, `[]` is 0 x 0, and a longer list takes the shape `flat`."""
    array = as_numbers(name, value)
    if array.ndim < 2 and array.size <= 1:
        return array.reshape(array.size, array.size)
    if array.ndim == 1 and flat:
        return array.reshape(flat)
    if array.ndim != 2:
        raise InputError(f"{name} must be a matrix (a list of rows), but it has shape {array.shape}.")
    return array


def as_input_matrix(name: str, value: Any, states: int) -> Any:
    """A matrix with a row for each state. A flat list is one column, unless there is only one state."""
    return as_matrix(name, value, flat=(1, -1) if states == 1 else (-1, 1))


def on_device(*arrays: Any) -> tuple[Array, ...]:
    """JAX arrays of one type: complex if any of them is."""
    dtype = np.result_type(*(array.dtype for array in arrays))
    converted = (array if array.dtype == dtype else array.astype(dtype) for array in arrays)
    return tuple(array if isinstance(array, jax.Array) else jax.device_put(array) for array in converted)


def require_shape(name: str, matrix: Any, shape: tuple[int, int], reason: str) -> None:
    if matrix.shape != shape:
        rows, columns = matrix.shape
        raise InputError(f"{name} must be {shape[0]} x {shape[1]} ({reason}), but it is {rows} x {columns}.")


def require_square(name: str, matrix: Any) -> None:
    rows, columns = matrix.shape
    if rows != columns:
        raise InputError(f"{name} must be square, but it is {rows} x {columns}.")


def has_failed(result: Any) -> bool:
    """Whether `result` can be read now and holds a NaN or an infinity."""
    return is_concrete(result) and not all(np.isfinite(np.asarray(x)).all() for x in jax.tree.leaves(result))


def require_finite(**arrays: Any) -> None:
    for name, array in arrays.items():
        if has_failed(array):
            raise InputError(f"{name} holds a NaN or an infinity.")


def require_symmetry(name: str, matrix: Any, sign: int) -> None:
    """Refuse a matrix that is further from Hermitian (sign 1) or skew (sign -1) than rounding explains."""
    if is_concrete(matrix) and matrix.size:
        matrix = np.asarray(matrix)
        defect = np.abs(matrix - sign * matrix.conj().T).max()
        if defect > np.sqrt(EPSILON) * np.abs(matrix).max():
            kind = "symmetric (Hermitian if complex)" if sign > 0 else "skew-symmetric"
            raise InputError(f"{name} must be {kind}, but two mirrored entries disagree by {defect:.3g}.")
