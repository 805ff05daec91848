"""Physical parameters, checked when they can be read and passed on when they are traced."""

from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np

from qjax._checks import InputError, is_concrete
from qjax._names import quote


def array_module(*values: Any) -> ModuleType:
    """NumPy for concrete values, so that building a small system compiles nothing; else `jax.numpy`."""
    return np if is_concrete(values) else jnp


def real(name: str, value: Any) -> Any:
    """`value` as one finite real number."""
    number = array_module(value).asarray(value)
    if number.shape != () or number.dtype.kind not in "iuf":
        raise InputError(f"{name} must be one real number, not {quote(value)}.")
    if is_concrete(value) and not np.isfinite(number):
        raise InputError(f"{name} must be finite, not {number}.")
    return number.astype(float)


def non_negative(name: str, value: Any) -> Any:
    number = real(name, value)
    if is_concrete(value) and number < 0:
        raise InputError(f"{name} must not be negative, but it is {number:g}.")
    return number


def positive(name: str, value: Any) -> Any:
    number = real(name, value)
    if is_concrete(value) and number <= 0:
        raise InputError(f"{name} must be positive, but it is {number:g}.")
    return number


def fraction(name: str, value: Any) -> Any:
    number = real(name, value)
    if is_concrete(value) and not 0 <= number <= 1:
        raise InputError(f"{name} is a share of the power, from 0 to 1, but it is {number:g}.")
    return number


def root(value: Any) -> Any:
    return array_module(value).sqrt(value)


def phasor(name: str, phase: Any) -> Any:
    """exp(i phase)."""
    return array_module(phase).exp(1j * real(name, phase))
