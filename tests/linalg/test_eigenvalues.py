import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from qjax._jax.platform import by_platform
from qjax.linalg import eigenvalues
from qjax.linalg.qr_algorithm import eigenvalues_by_rotations, schur_by_rotations
from tests.linalg.helpers import assert_close, normal, skewed_basis

BY_ROTATIONS = jax.jit(jax.vmap(eigenvalues_by_rotations))  # the path taken on a GPU


def dense(rng, A):
    U = skewed_basis(rng, len(A), 1)
    return U @ A @ U.T


def hamiltonian(rng):
    A, B, C = normal(rng, (3, 4, 4))
    return np.block([[A, B @ B.T], [-C @ C.T, -A.T]])


def badly_scaled(rng):
    scales = 10 ** rng.uniform(-8, 8, 8)
    return normal(rng, (8, 8)) * scales / scales[:, None]


def jordan_block_and_more(rng):
    return dense(rng, scipy.linalg.block_diag(np.eye(4, k=1) - np.eye(4), normal(rng, (4, 4))))


# How to draw a matrix, and the error that its conditioning allows.
KINDS = {
    "real": (lambda rng: normal(rng, (8, 8)), 1e-12),
    "complex": (lambda rng: normal(rng, (8, 8), complex), 1e-12),
    "two by two": (lambda rng: normal(rng, (2, 2)), 1e-13),
    "one by one": (lambda rng: normal(rng, (1, 1)), 0),
    "hamiltonian": (hamiltonian, 1e-12),
    "badly scaled": (badly_scaled, 1e-12),
    "all repeated": (lambda rng: dense(rng, np.kron(normal(rng, (4, 4)), np.eye(2))), 1e-12),
    "all but one equal": (lambda rng: dense(rng, np.diag([-1.0] * 7 + [1.0])), 1e-13),
    "cyclic, where plain shifts stall": (lambda rng: np.roll(np.eye(8), 1, axis=0), 1e-13),
    "zero": (lambda rng: np.zeros((8, 8)), 0),
    "defective": (jordan_block_and_more, 1e-3),
}


def paired(actual, expected):
    """`actual` in the order of `expected`."""
    return actual[linear_sum_assignment(np.abs(expected[:, None] - actual))[1]]


@pytest.mark.parametrize("kind", KINDS)
def test_the_gpu_path_matches_lapack(kind):
    (draw, tolerance), rng = KINDS[kind], np.random.default_rng(0)
    matrices = np.stack([draw(rng) for _ in range(30)])
    for actual, expected in zip(np.asarray(BY_ROTATIONS(matrices)), np.linalg.eigvals(matrices), strict=True):
        assert np.abs(paired(actual, expected) - expected).max() <= tolerance * np.abs(expected).max()


@pytest.mark.parametrize("kind", KINDS)
def test_the_gpu_path_gives_a_schur_form(kind):
    A = KINDS[kind][0](np.random.default_rng(1))
    T, U = map(np.asarray, schur_by_rotations(A))
    assert not np.tril(T, -1).any()
    assert_close(U @ U.conj().T, np.eye(len(A)), 1e-14)
    assert_close(U @ T @ U.conj().T, A, 3e-14)


def test_a_slow_mode_keeps_its_digits_beside_a_fast_one():
    poles = np.array([1e-9, 1e-3, 1e3, 1e9]) * (-1e-3 + 1j)
    A = scipy.linalg.block_diag(*([[z.real, z.imag], [-z.imag, z.real]] for z in poles))
    expected = np.r_[poles, poles.conj()]
    np.testing.assert_allclose(
        paired(np.asarray(eigenvalues_by_rotations(A)), expected), expected, rtol=1e-14
    )


def test_a_batch_with_a_bad_member_and_no_states():
    found = np.asarray(eigenvalues(np.array([np.diag([1.0, 2.0]), np.diag([1.0, np.inf])])))
    assert np.sort(found[0]).tolist() == [1, 2] and np.isnan(found[1]).all()
    assert eigenvalues(np.zeros((3, 0, 0))).shape == (3, 0)


@pytest.mark.cpu_kernels
def test_only_the_platforms_form_is_traced_under_any_transformation():
    def never(_):
        raise AssertionError("traced")

    def weighted_sum(x, y):
        return y * by_platform((x, y), y, cpu=lambda pair: pair[0].sum() + pair[1], default=never)

    x, y = jnp.arange(6.0).reshape(2, 3), jnp.array([10.0, 20.0])
    assert weighted_sum(x, y[0]) == 250
    assert jax.grad(weighted_sum, 1)(x, y[0]) == 25  # the chosen form is a constant
    nested = jax.vmap(jax.vmap(weighted_sum, (1, None)), (None, 0))
    assert jax.jit(nested)(x, y).tolist() == [[130, 150, 170], [460, 500, 540]]
