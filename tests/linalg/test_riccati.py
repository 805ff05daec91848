import jax
import mpmath
import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

from qjax._checks import InputError
from qjax.linalg import riccati
from tests.linalg.helpers import assert_close, assert_derivatives, derivatives, normal

DOUBLE_INTEGRATOR = np.array([[0.0, 1.0], [0.0, 0.0]])
FORCE = np.array([[0.0], [1.0]])


@pytest.mark.parametrize(("n", "dtype"), [(9, float), (3, complex)])
def test_matches_scipy_in_any_units(n, dtype):
    rng = np.random.default_rng(0)
    for _ in range(20):
        A, B, C, F = (normal(rng, shape, dtype) for shape in [(n, n), (n, 3), (2, n), (3, 3)])
        Q, R = C.conj().T @ C, F.conj().T @ F + np.eye(3)
        rate, d = 10 ** rng.uniform(-9, 9), 10 ** rng.uniform(-8, 8, n)
        X = riccati(rate * A * d / d[:, None], rate * B / d[:, None], rate * Q * np.outer(d, d), rate * R)
        assert_close(np.asarray(X) / np.outer(d, d), solve_continuous_are(A, B, Q, R), 1e-9)


@pytest.mark.parametrize("speed", [1e-6, 1.0, 1e6])
def test_double_integrator_in_closed_form(speed):
    root = np.sqrt(1 + 2 * speed)
    X = riccati(speed * DOUBLE_INTEGRATOR, FORCE, np.eye(2), 1)
    np.testing.assert_allclose(X, [[root / speed, 1], [1, root]], rtol=1e-10)


def exact_solution(A, B, R):
    """For Q = I, from the Hamiltonian's stable eigenvectors in 60 digits."""
    n = len(A)
    with mpmath.workdps(60):
        A, B = np.vectorize(mpmath.mpf)(A), np.vectorize(mpmath.mpf)(B)
        hamiltonian = np.block([[A, -B @ B.T / mpmath.mpf(R)], [-np.eye(n), -A.T]])
        values, vectors = mpmath.eig(mpmath.matrix(hamiltonian.tolist()))
        stable = np.array(vectors.tolist())[:, [value.real < 0 for value in values]]
        X = mpmath.matrix(stable[n:].tolist()) * mpmath.matrix(stable[:n].tolist()) ** -1
        return np.array(X.tolist(), complex).real


@pytest.mark.parametrize("R", [1e8, 1e-11, 1e-12, 1e-14, 1e-16])
def test_cheap_control_loses_no_digits(R):
    A, B = [[1.0, 2.0], [3.0, 4.0]], [[1.0], [3.0]]
    X = riccati(A, np.ravel(B), np.eye(2), R)
    assert_close(X, exact_solution(A, B, R), 1e-13)
    assert R != 1e-12 or X[0, 0] == pytest.approx(1.08113915, abs=1e-8)


def test_unweighted_unstable_mode_is_mirrored():
    assert_close(riccati(np.diag([-1.0, 3.0]), FORCE, np.zeros((2, 2)), 1), np.diag([0.0, 6.0]), 1e-14)


def test_stable_plant_with_no_weight_needs_no_control():
    assert not np.any(riccati(DOUBLE_INTEGRATOR - np.eye(2), FORCE, np.zeros((2, 2)), 1))


@pytest.mark.parametrize(
    ("A", "Q", "R"),
    [
        pytest.param(np.diag([1.0, -1.0]), np.eye(2), 1, id="unreachable unstable mode"),
        pytest.param([[0, 1], [-1, 0]], np.zeros((2, 2)), 1, id="unweighted undamped mode"),
        pytest.param(-np.eye(2), -4 * np.eye(2), 1, id="no real solution"),
        pytest.param(DOUBLE_INTEGRATOR, np.eye(2), 0, id="singular R"),
    ],
)
def test_no_stabilising_solution_is_refused(A, Q, R):
    with pytest.raises(InputError, match="no stabilising solution"):
        riccati(A, FORCE, Q, R)


def test_one_failure_does_not_spoil_a_batch():
    X = jax.vmap(lambda b: riccati(1.0, b, 3.0, 1.0))(np.array([0.0, 1.0]))
    assert np.isnan(X[0, 0, 0])
    assert_close(X[1], [[3.0]], 1e-14)


def test_two_derivatives():
    dA, W = normal(np.random.default_rng(1), (2, 2, 2))

    def cost(solver):
        return lambda t: (
            W * solver(DOUBLE_INTEGRATOR + t * dA, FORCE + t, np.eye(2) + t, np.eye(1) - t)
        ).sum()

    assert_derivatives(derivatives(cost(riccati))(), cost(solve_continuous_are))


def test_bad_input_is_named():
    with pytest.raises(InputError, match="Q must be symmetric"):
        riccati(DOUBLE_INTEGRATOR, FORCE, [[1, 1], [0, 1]], 1)
    with pytest.raises(InputError, match="R must be 1 x 1"):
        riccati(DOUBLE_INTEGRATOR, FORCE, np.eye(2), np.eye(2))
