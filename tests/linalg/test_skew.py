import jax
import numpy as np
import pytest

from qjax._checks import InputError
from qjax.linalg import skew_factor, symplectic_form
from tests.linalg.helpers import assert_close, assert_derivatives, derivatives, normal

J = symplectic_form(6)


def test_symplectic_form():
    assert np.array_equal(symplectic_form(4), np.kron(np.eye(2), [[0, 1], [-1, 0]]))
    assert symplectic_form(0).shape == (0, 0)
    with pytest.raises(InputError, match="pairs"):
        symplectic_form(3)


def test_factor_rebuilds_theta_in_any_units():
    rng = np.random.default_rng(0)
    bases = normal(rng, (40, 6, 6))
    bases[:20] = np.linalg.qr(bases[:20])[0]  # every eigenvalue repeated
    units = 10 ** rng.uniform(-8, 8, (40, 6, 1))
    factors = np.asarray(jax.vmap(skew_factor)(units * bases @ J @ (units * bases).mT)) / units
    for factor, basis in zip(factors, bases, strict=True):
        assert_close(factor @ J @ factor.T, basis @ J @ basis.T, 1e-11)


def test_canonical_theta_keeps_its_basis():
    assert np.array_equal(skew_factor(J), np.eye(6))


def test_orthogonal_theta_is_not_squeezed():
    for rotation in np.linalg.qr(normal(np.random.default_rng(3), (20, 6, 6)))[0]:
        factor = np.asarray(skew_factor(2 * rotation @ J @ rotation.T))
        assert_close(factor.T @ factor, 2 * np.eye(6), 1e-13)


def test_two_derivatives_at_repeated_values():
    S, W = normal(np.random.default_rng(1), (2, 6, 6))

    def cost(t):
        return (W * skew_factor(J + t * (S - S.T))).sum()

    assert_derivatives(derivatives(cost)(), cost)


def test_singular_theta_is_refused():
    with pytest.raises(InputError, match="singular"):
        skew_factor(J * [1, 1, 0, 0, 1, 1])
    for basis in normal(np.random.default_rng(2), (20, 6, 4)):
        with pytest.raises(InputError, match="singular"):
            skew_factor(basis @ symplectic_form(4) @ basis.T)


@pytest.mark.parametrize(
    ("Theta", "message"), [(np.eye(2), "skew"), (np.zeros((3, 3)), "even"), (1j * J, "real")]
)
def test_bad_input_is_named(Theta, message):
    with pytest.raises(InputError, match=message):
        skew_factor(Theta)
