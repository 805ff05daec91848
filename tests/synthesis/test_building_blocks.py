import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import qjax
from qjax import quantum, youla
from qjax.linalg import symplectic_form
from qjax.synthesis.basis import canonical
from qjax.synthesis.methods.rounding import round_to_realizable
from qjax.synthesis.methods.sampling import factors_by_solves, factors_by_sweeps
from tests.designs import OMEGA, response


@pytest.mark.parametrize("seed", range(3))
def test_the_canonical_basis_undoes_any_symplectic_change(atom, seed):
    rng = np.random.default_rng(seed)
    M, R, H = rng.normal(size=(3, 4, 4))
    T = expm(symplectic_form(4) @ (H + H.T) / 2)
    first, second = (
        jax.jit(canonical)(atom, quantum.oscillator(np.eye(4), M @ basis, basis.T @ R @ basis))
        for basis in (np.eye(4), T)
    )
    np.testing.assert_allclose(second.A, first.A, atol=1e-8)
    np.testing.assert_allclose(second.B, first.B, atol=1e-8)
    np.testing.assert_allclose(response(first), response(quantum.oscillator(np.eye(4), M, R)), atol=1e-8)


def test_rounding_recovers_a_controller_from_its_youla_form(atom):
    K = qjax.synthesize(atom, starts=8).controller

    @jax.jit
    def there_and_back(K):
        factors = youla.coprime_factors(atom.plant[-4:, -4:])
        return round_to_realizable(
            atom, youla.controller_from_q(factors, youla.q_from_controller(factors, K)), K.D
        )

    np.testing.assert_allclose(response(there_and_back(K)), response(K), atol=1e-8)


@pytest.mark.parametrize("factors", [factors_by_sweeps, factors_by_solves])
def test_sampling_q(factors):
    rng = np.random.default_rng(0)
    Q = youla.YoulaParameter(
        *(rng.normal(size=shape) for shape in [(5, 5), (5, 5), (5, 2), (3, 5), (3, 2)])
    ).system()
    value, shown, driven = factors(Q, jnp.array(OMEGA))
    for found in (value, shown @ Q.B + Q.D, Q.C @ driven + Q.D):
        np.testing.assert_allclose(found, response(Q), atol=1e-11)
