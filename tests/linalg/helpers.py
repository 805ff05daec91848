"""Random matrices and comparisons for the numerical tests."""

import jax
import numpy as np


def normal(rng, shape, dtype=float):
    values = rng.normal(size=shape)
    return values + 1j * rng.normal(size=shape) if dtype is complex else values


def hurwitz(rng, n, dtype=float):
    A = normal(rng, (n, n), dtype) / np.sqrt(n)
    return A - (np.linalg.eigvals(A).real.max() + 0.2) * np.eye(n)


def skewed_basis(rng, n, condition):
    left, _, right = np.linalg.svd(rng.normal(size=(n, n)))
    return left * np.geomspace(1, condition, n) @ right


def assert_close(actual, expected, rtol):
    """Relative to the largest expected entry."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max(initial=0) <= rtol * np.abs(expected).max(initial=0)


def differences(function, step=1e-3):
    """The first two derivatives at zero, by five-point differences."""
    values = np.array([function(k * step) for k in (-2, -1, 0, 1, 2)])
    return values @ [1, -8, 0, 8, -1] / (12 * step), values @ [-1, 16, -30, 16, -1] / (12 * step**2)


def derivatives(function):
    """A compiled map from the further arguments to the first two derivatives at t = 0."""
    return jax.jit(lambda *args: jax.jvp(jax.grad(lambda t: function(t, *args)), (0.0,), (1.0,)))


def assert_derivatives(actual, reference, step=1e-3):
    first, second = differences(reference, step)
    assert_close(actual[0], first, 1e-7)
    assert_close(actual[1], second, 1e-5)
