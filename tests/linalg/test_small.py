import jax
import numpy as np
import pytest

from qjax.linalg import balancing_scales, matmul, solve
from qjax.linalg.small import unthreaded_inverse
from tests.linalg.helpers import assert_close, assert_derivatives, derivatives, normal


@pytest.mark.parametrize("inner", [0, 1, 7, 8])
def test_matmul_is_the_matrix_product(inner):
    rng = np.random.default_rng(inner)
    a, b = normal(rng, (5, 3, inner), complex), normal(rng, (inner, 2))
    assert_close(matmul(a, b), a @ b, 1e-14)


def test_matmul_does_not_broadcast_a_wrong_shape():
    with pytest.raises(TypeError):
        matmul(np.ones((2, 3)), np.ones((1, 2)))


@pytest.mark.parametrize(("n", "dtype"), [(1, float), (2, complex), (5, complex), (9, float)])
def test_solve_matches_lapack_when_it_must_pivot(n, dtype):
    rng = np.random.default_rng(n)
    a, b = normal(rng, (20, n, n), dtype), normal(rng, (20, n, 3))
    if n > 1:
        a[:, 0, 0] = 0
    assert_close(jax.vmap(solve)(a, b), np.linalg.solve(a, b), 1e-12)


def test_solve_has_two_derivatives():
    a, da, b = normal(np.random.default_rng(0), (3, 3, 3))
    actual = derivatives(lambda t: solve(a + t * da, b + t)[0, 1])()
    assert_derivatives(actual, lambda t: np.linalg.solve(a + t * da, b + t)[0, 1], step=1e-4)


def test_balancing_undoes_a_wild_scaling_with_powers_of_two():
    rng = np.random.default_rng(0)
    for _ in range(20):
        A, wild = normal(rng, (6, 6)), 10 ** rng.uniform(-8, 8, 6)
        d = np.asarray(balancing_scales(A * wild / wild[:, None]))
        assert np.all(np.frexp(d)[0] == 0.5)
        assert (d * wild).max() < 10 * (d * wild).min()


def test_balancing_leaves_a_zero_matrix_alone():
    assert np.all(balancing_scales(np.zeros((6, 6))) == 1)


@pytest.mark.parametrize(("size", "imaginary"), [(1, 0), (7, 1j), (32, 0)])
def test_unthreaded_inverse(size, imaginary):
    real, other = np.random.default_rng(size).normal(size=(2, size, size))
    a = real + imaginary * other
    np.testing.assert_allclose(jax.jit(unthreaded_inverse)(a), np.linalg.inv(a), rtol=1e-9, atol=1e-12)
