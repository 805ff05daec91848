import jax
import numpy as np
import pytest
import scipy.linalg

from qjax._checks import InputError
from qjax.linalg import is_hurwitz, lyapunov, stable_lyapunov
from qjax.linalg.lyapunov_equation import _by_doubling_if_exact
from tests.linalg.helpers import assert_close, assert_derivatives, derivatives, hurwitz, normal, skewed_basis

N = 4
ROTATION = np.array([[0.0, 1.0], [-1.0, 0.0]])
OSCILLATORS = scipy.linalg.block_diag(ROTATION, 3 * ROTATION)


def reference(A, Q):
    return scipy.linalg.solve_continuous_lyapunov(A, -Q)


@pytest.mark.parametrize(
    ("solver", "dtype"), [(lyapunov, float), (stable_lyapunov, float), (stable_lyapunov, complex)]
)
def test_matches_scipy_in_any_units(solver, dtype):
    rng = np.random.default_rng(0)
    for _ in range(20):
        A, Q = hurwitz(rng, N, dtype), normal(rng, (N, N), dtype)
        rate, d = 10 ** rng.uniform(-9, 9), 10 ** rng.uniform(-8, 8, N)
        X = solver(rate * A * d / d[:, None], rate * Q / np.outer(d, d))
        assert_close(np.asarray(X) * np.outer(d, d), reference(A, Q), 1e-11)


@pytest.mark.parametrize("dtype", [float, complex])
def test_unstable_matrix_with_a_unique_solution(dtype):
    rng = np.random.default_rng(1)
    for _ in range(20):
        A, Q = normal(rng, (2, N, N), dtype)
        assert_close(lyapunov(A, Q), reference(A, Q), 1e-10)


def test_jordan_blocks_on_both_sides_of_the_axis():
    A = np.diag([1.0, 1, -2, -2]) + np.eye(N, k=1)
    X = np.arange(16.0).reshape(N, N)
    assert_close(lyapunov(A, -A @ X - X @ A.T), X, 1e-13)


def test_quality_factor_of_a_billion_loses_no_digits():
    assert_close(lyapunov(OSCILLATORS - 1e-9 * np.eye(N), np.eye(N)), np.eye(N) / 2e-9, 1e-12)


def test_the_gpu_path_is_as_accurate_where_doubling_alone_is_not():
    rng = np.random.default_rng(2)
    A, T, identity = hurwitz(rng, N), skewed_basis(rng, N, 1e4), np.eye(N)
    solve = jax.jit(_by_doubling_if_exact)
    for easy_or_unstable in (A, -A):
        assert_close(solve((easy_or_unstable, identity)), reference(easy_or_unstable, identity), 1e-12)
    assert_close(solve((OSCILLATORS - 1e-9 * identity, identity)), identity / 2e-9, 1e-12)
    assert_close(solve((T @ A @ np.linalg.inv(T), T @ T.T)), T @ reference(A, identity) @ T.T, 1e-7)


def test_skewed_basis_costs_no_more_than_its_conditioning():
    rng = np.random.default_rng(2)
    A, T = hurwitz(rng, N), skewed_basis(rng, N, 1e4)
    assert_close(lyapunov(T @ A @ np.linalg.inv(T), T @ T.T), T @ reference(A, np.eye(N)) @ T.T, 1e-7)


@pytest.mark.parametrize(
    "A",
    [np.zeros((N, N)), OSCILLATORS, np.diag([1.0, -1, -2, -3]), np.diag([0.0, -1, -2, -3]), np.eye(N, k=1)],
)
def test_singular_equation_is_refused_in_any_basis(A):
    rng = np.random.default_rng(3)
    for T in [np.eye(N), *normal(rng, (10, N, N))]:
        similar = T @ A @ np.linalg.inv(T)
        with pytest.raises(InputError, match="no unique solution"):
            lyapunov(similar, normal(rng, (N, N)))
        assert np.isnan(stable_lyapunov(similar, np.eye(N))).all()


def test_failure_is_nan_under_jit():
    assert np.isnan(jax.jit(lyapunov)(OSCILLATORS, np.eye(N))).all()


def test_is_hurwitz_agrees_with_the_eigenvalues_close_to_the_axis():
    rng = np.random.default_rng(4)
    abscissas = rng.choice([-1, 1], 200) * 10 ** rng.uniform(-10, 0, 200)
    matrices = np.array([hurwitz(rng, N) + (0.2 + abscissa) * np.eye(N) for abscissa in abscissas])
    matrices[:3] = OSCILLATORS, np.zeros((N, N)), np.full((N, N), np.nan)
    abscissas[:3] = 0
    assert np.array_equal(jax.vmap(is_hurwitz)(matrices), abscissas < 0)


@pytest.mark.parametrize(("solver", "dtype"), [(lyapunov, float), (stable_lyapunov, complex)])
def test_two_derivatives(solver, dtype):
    rng = np.random.default_rng(5)
    A, (dA, Q, dQ, W) = hurwitz(rng, 2, dtype), normal(rng, (4, 2, 2), dtype)

    def cost(solver):
        return lambda t: (W * solver(A + t * dA, Q + t * dQ)).sum().real

    assert_derivatives(derivatives(cost(solver))(), cost(reference), step=1e-4)


def test_no_states():
    assert lyapunov([], []).shape == (0, 0)
    assert is_hurwitz(np.zeros((0, 0)))


@pytest.mark.parametrize(
    ("A", "Q", "message"),
    [
        (np.ones((2, 3)), np.eye(2), "A must be square"),
        (-np.eye(2), np.eye(3), "Q must be 2 x 2"),
        ([[np.nan]], [[1]], "A holds a NaN"),
        ([[1, 2], [3]], [[1]], "rectangular"),
        ([["1"]], [[1]], "array of numbers"),
    ],
)
def test_bad_input_is_named(A, Q, message):
    with pytest.raises(InputError, match=message):
        lyapunov(A, Q)
