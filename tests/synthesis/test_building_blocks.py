import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import qjax
from qjax import ControllerParameters, StateSpace, quantum, youla
from qjax.files import to_control
from qjax.linalg import symplectic_form
from qjax.problem.smooth_peak import log_smooth_peak
from qjax.synthesis.basis import canonical
from qjax.synthesis.methods.rounding import round_to_realizable
from qjax.synthesis.methods.sampling import sample

OMEGA = np.array([0.0, 0.2, 1.0, 4.0])


def response(system):
    return np.moveaxis(to_control(system)(1j * OMEGA), -1, 0)


def test_homodyne_feedback_on_the_atom(atom):
    assert float(qjax.homodyne_cost(atom)) == pytest.approx(4.846823, abs=5e-7)
    assert qjax.homodyne_cost(atom, np.pi / 2) > 100  # p carries no signal


def test_the_lower_bound_is_the_classical_h2_optimum(load):
    problem = load("unstable-oscillator-h2")
    # With u = w + v on the first field, the classical problem has inputs (w, v) and reads the second field.
    plant = to_control(problem.plant)
    B, D = plant.B[:, :8].copy(), plant.D[:, :8].copy()
    B[:, 4:6] += B[:, 6:8]
    D[:, 4:6] += D[:, 6:8]
    classical = control.ss(plant.A, B, plant.C, D)
    loop = classical.lft(control.h2syn(classical, 4, 2), 2, 4)
    assert float(qjax.lower_bound(problem)) == pytest.approx(control.norm(loop, 2) ** 2, rel=1e-8)


def test_baselines_of_a_hot_resonator(load, atom):
    problem = load("mechanical-cooling-h2")
    # 100 quanta from the bath, and 100 from the back-action of each of two beams.
    assert float(qjax.open_loop_cost(problem)) == pytest.approx(4 * 300 + 2, rel=1e-9)
    assert np.isnan(qjax.lower_bound(problem))  # control is free, so the problem is singular
    assert qjax.open_loop_cost(atom) == np.inf


def test_the_certificate_fails_for_each_kind_of_fault(atom):
    good = qjax.synthesize(atom, starts=8).controller
    assert qjax.certify(atom, good).passed
    unphysical = qjax.certify(atom, StateSpace(good.A, good.B * (1 + 1e-7), good.C, good.D))
    assert not unphysical.passed and unphysical.realizability > 1e-8
    D, M, R = quantum.oscillator_parameters(good)
    unstable = qjax.certify(atom, quantum.oscillator(D, M.at[2:].multiply(-1), R))
    assert not unstable.passed and unstable.abscissa > 0 and unstable.cost == np.inf
    other = qjax.certify(atom, quantum.oscillator(np.diag([1.0, 1, -1, -1]), M, R))
    assert not other.passed and other.form > 1
    assert not qjax.certify(atom.replace(max_rate=0.2), good).passed


@pytest.mark.parametrize("seed", range(3))
def test_any_parameters_give_a_controller_of_the_asked_form(atom, seed):
    rng, problem = (
        np.random.default_rng(seed),
        atom.replace(modes=2, feedthrough="free", passive=True, max_rate=3.0),
    )
    parameters = ControllerParameters(*(3 * rng.normal(size=(4, 4)) for _ in range(3)))
    controller = jax.jit(ControllerParameters.controller)(parameters, problem)
    assert quantum.check_realizable(controller).passive
    _, M, R = quantum.oscillator_parameters(controller)
    assert max(np.linalg.norm(2 * M, 2) ** 2, np.linalg.norm(2 * R, 2)) <= 3.0
    again = ControllerParameters.from_controller(problem, controller).controller(problem)
    np.testing.assert_allclose(response(again), response(controller), atol=1e-5)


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


def test_sampling_q_without_pivoting():
    rng = np.random.default_rng(0)
    Q = youla.YoulaParameter(
        *(rng.normal(size=shape) for shape in [(5, 5), (5, 5), (5, 2), (3, 5), (3, 2)])
    ).system()
    np.testing.assert_allclose(sample(Q, jnp.array(OMEGA)), response(Q), atol=1e-11)


@pytest.mark.parametrize("size", [2, 4])
def test_the_smooth_peak_has_a_hessian_at_repeated_singular_values(size):
    rng = np.random.default_rng(size)
    base = np.stack([0.9 * np.eye(size), np.linalg.qr(rng.normal(size=(size, size)))[0]]) + 0j
    change = rng.normal(size=base.shape) + 1j * rng.normal(size=base.shape)

    def expected(t):
        return np.log(np.sum(np.linalg.svd(base + t * change, compute_uv=False) ** 16)) / 16

    def peak(t):
        return log_smooth_peak(base + t * change, jnp.array(16.0))

    values = jax.jit(lambda t: (peak(t), jax.grad(peak)(t), jax.hessian(peak)(t)))(0.0)
    low, middle, high = map(expected, (-1e-4, 0.0, 1e-4))
    np.testing.assert_allclose(
        values, [middle, (high - low) / 2e-4, (high - 2 * middle + low) / 1e-8], rtol=1e-4
    )


def test_the_smooth_cost_falls_to_the_exact_one(atom):
    problem, K = atom.replace(norm="hinf"), qjax.synthesize(atom, starts=8).controller
    exact = control.linfnorm(to_control(atom.plant).lft(to_control(K)))[0]
    assert float(qjax.cost(problem, K)) == pytest.approx(exact, rel=1e-8)
    blunt, sharp = (qjax.smooth_cost(problem, K, np.linspace(0, 0.5, 2001), p) for p in (8, 1e5))
    assert blunt > sharp and float(sharp) == pytest.approx(exact, rel=1e-4)
