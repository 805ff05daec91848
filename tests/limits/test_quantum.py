"""The limits that the bracket must hold come from closed forms, certified designs and a separate program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qjax
from qjax import InputError, LimitStatus, StateSpace, quantum
from qjax.limits.quantum.basis import Expansion, basis_functions, quadrature
from tests.designs import response
from tests.gpu_path import host_calls_on_cuda

pytestmark = pytest.mark.xdist_group("limit")


def hot_cavity(quanta=100.0, rate=1.0, **options):
    cavity = quantum.cavity({"first": rate, "second": rate}, loss=rate, occupation=quanta)
    network = quantum.connect({"c": cavity}, ["vacuum -> c.first -> controller -> c.second -> dump"])
    return qjax.network_problem(network, quantum.occupation("c"), **options)


def hot_limit(quanta):
    """4n + 2 for the best static amplifier. With an amplitude gain g, n = (quanta + g² - 1) / (3 + 2g)."""
    gains = np.linspace(1, 40, 400_001)
    return 4 * np.min((quanta + gains**2 - 1) / (3 + 2 * gains)) + 2


@pytest.mark.parametrize(("quanta", "rate"), [(100.0, 1.0), (100.0, 3e9), (20.0, 1e-6)])
def test_a_hot_cavity_has_the_limit_of_a_static_amplifier_in_any_units(quanta, rate):
    limit = qjax.quantum_limit(hot_cavity(quanta, rate))
    assert limit.status == LimitStatus.TIGHT and limit.vacuum_fields == 1
    assert hot_limit(quanta) * (1 - 1e-3) < limit.lower <= hot_limit(quanta) <= limit.upper
    assert "No linear controller" in str(limit) and 0 < limit.added_noise < limit.lower


@pytest.mark.slow
def test_the_limit_has_the_closed_forms_derivative():
    slope = jax.grad(lambda quanta: qjax.quantum_limit(hot_cavity(quanta), basis=32).lower)(100.0)
    assert float(slope) == pytest.approx((hot_limit(101) - hot_limit(99)) / 2, rel=1e-3)


def test_a_passive_controller_can_do_no_more_than_a_phase():
    limit = qjax.quantum_limit(hot_cavity(passive=True))
    assert 0.99 * 82 < limit.lower <= 82 <= limit.upper * (1 + 1e-9) and "passive" in limit.controllers


def test_the_peak_of_a_hot_cavity_lies_below_every_amplifiers():
    limit = qjax.quantum_limit(hot_cavity(norm="hinf"), basis=32)
    gains = np.linspace(1, 200, 20_001)
    peaks = np.sqrt(201 + (1 + gains) ** 2 + gains**2 - 1) / (1.5 + gains)
    assert 0.9 * peaks.min() < limit.lower <= min(peaks.min(), limit.upper)


@pytest.mark.parametrize("seed", range(4))
def test_no_design_and_no_homodyne_loop_beats_the_bound(seed, load):
    """Other plants of the atom's shape, which need not be realizable or stable."""
    atom, rng = load("atom-cavity-h2"), np.random.default_rng(seed)
    A, B, C, D = (np.array(getattr(atom.plant, name)) for name in "ABCD")
    A += 0.3 * np.abs(A).max() * rng.normal(size=A.shape)
    problem = atom.replace(plant=StateSpace(A, B * rng.uniform(0.5, 2, B.shape[1]), C, D))
    limit, result = qjax.quantum_limit(problem, basis=32), qjax.synthesize(problem, starts=8)
    assert result.certified and 0.3 * result.cost < limit.lower <= result.cost
    assert not any(qjax.homodyne_cost(problem, angle) < limit.lower for angle in (0.0, 1.0, 2.0))


def changed(problem, **matrices):
    return problem.replace(plant=StateSpace(**vars(problem.plant) | matrices))


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [
        # The upper ends are the costs of certified controllers, or of a stable Q with its added noise.
        ("atom-cavity-h2", 4.03448, 4.0344865),
        ("atom-cavity-h2-si", 4.03448e8, 4.0344865e8),
        ("unstable-oscillator-h2", 22.4383, 22.4434),
    ],
)
def test_known_limits(load, name, least, most):
    limit = qjax.quantum_limit(load(name))
    assert limit.status == LimitStatus.TIGHT
    assert least <= limit.lower <= most
    assert limit.lower <= limit.upper <= 1.0001 * limit.lower
    assert np.trapezoid(limit.spectrum, limit.omega) / np.pi == pytest.approx(float(limit.lower), rel=1e-2)


def test_added_noise_asks_for_a_field(load):
    assert qjax.quantum_limit(load("unstable-oscillator-h2")).vacuum_fields == 1
    assert qjax.quantum_limit(load("atom-cavity-h2")).vacuum_fields == 0


def test_neither_the_state_basis_nor_the_outputs_unit_matters(load):
    problem = load("atom-cavity-h2")
    plant, T, unit = problem.plant, np.array([[1e4, 3e4], [0, 1e-3]]), np.diag([1e-9] * 2 + [1] * 4)
    inverse = np.linalg.inv(T)
    A, B, C, D = T @ plant.A @ inverse, T @ plant.B, unit @ plant.C @ inverse, unit @ plant.D
    lower = qjax.quantum_limit(changed(problem, A=A, B=B, C=C, D=D)).lower
    assert 1e18 * lower == pytest.approx(float(qjax.quantum_limit(problem).lower), rel=1e-6)


def test_dropped_noise_leaves_the_classical_bound(load):
    """With the spare field's noise dropped, any commutator is free to make up."""
    problem = load("atom-cavity-h2")
    problem = changed(problem, D=problem.plant.D.at[:, 4:6].set(0.0))
    limit, classical = qjax.quantum_limit(problem), qjax.lower_bound(problem)
    assert (1 - 1e-4) * classical <= limit.lower <= classical
    assert "leaves out" in limit.message


@pytest.mark.slow
def test_passivity_raises_the_bound(load):
    """One mode reaches 4.189368, and with pumps the limit is at most 2.8848. T1 has rank one."""
    limit = qjax.quantum_limit(load("mechanical-cooling-h2"))
    assert 3.04 < limit.lower < 4.189368 < limit.upper < np.inf
    assert limit.status == LimitStatus.LOOSE
    assert "No passive linear controller" in str(limit)
    assert "% wide" in limit.message


@pytest.mark.slow
def test_h_infinity(load):
    """A certified controller reaches 2.0874497."""
    limit = qjax.quantum_limit(load("unstable-oscillator-hinf"))
    assert limit.status == LimitStatus.TIGHT
    assert 2.084 < limit.lower <= limit.upper < 2.0874497
    assert limit.spectrum.max() == pytest.approx(float(limit.lower), rel=1e-3)


def test_no_bound_comes_with_its_reason(load):
    problem = load("atom-cavity-h2")
    plant = problem.plant
    causes = {
        "no stabilising controller": changed(problem, A=plant.A + np.eye(2), B=plant.B.at[:, 6:].set(0.0)),
        "white noise": changed(problem, D=plant.D.at[:2, 4:6].set(0.0)),
    }
    for cause, problem in causes.items():
        limit = qjax.quantum_limit(problem)
        assert limit.status == LimitStatus.NONE
        assert np.isnan(limit.lower)
        assert cause in limit.message


def test_a_batch_of_limits_lowers_for_cuda_with_no_call_to_the_host():
    def lower(quanta):
        return qjax.quantum_limit(hot_cavity(quanta), basis=8).lower

    assert not host_calls_on_cuda(jax.vmap(lower), jnp.array([10.0, 100.0]))


def test_the_basis_is_orthonormal_under_its_quadrature_and_is_a_system():
    poles = jnp.array([-1e-3 + 1j, -0.5 + 0j, -20 + 3j])
    omega, weights = quadrature(poles, jnp.ones(3), 600)
    functions = basis_functions(poles, omega)
    np.testing.assert_allclose((functions.conj().T * weights @ functions).real, np.eye(6), atol=1e-6)
    coefficients = np.random.default_rng(0).normal(size=(6, 2, 2))
    system = Expansion(poles, jnp.asarray(coefficients)).system()
    wanted = np.tensordot(functions[::100], coefficients, 1)
    np.testing.assert_allclose(response(system, np.asarray(omega[::100])), wanted, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"basis": 7}, "even"), ({"basis": 0}, "basis"), ({"frequencies": 8}, "frequencies")],
)
def test_a_bad_size_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        qjax.quantum_limit(hot_cavity(), **options)
