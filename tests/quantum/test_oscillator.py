import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from qjax import quantum
from qjax._checks import InputError
from qjax.systems import StateSpace, lft
from tests.quantum.helpers import J, random_oscillator, random_parameters, response, transformed


def random_theta(rng, states):
    factor = rng.normal(size=(states, states))
    return factor - factor.T


def test_matches_the_formulas_written_with_the_inverse_of_theta():
    rng = np.random.default_rng(0)
    (D, M, R), theta = random_parameters(rng, 2, 3), random_theta(rng, 4)
    system, B = quantum.oscillator(D, M, R, theta), 2 * theta @ M.T
    assert_allclose(system.A, 2 * theta @ R - B @ J(6) @ B.T @ np.linalg.inv(theta) / 2, atol=1e-12)
    assert_allclose(system.B, B, atol=1e-14)
    assert_allclose(system.C, -D @ J(6) @ B.T @ np.linalg.inv(theta), atol=1e-12)
    for found, wanted in zip(quantum.oscillator_parameters(system, theta), (D, M, R), strict=True):
        assert_allclose(found, wanted, atol=1e-12)
    assert quantum.check_realizable(system, theta)
    assert not quantum.check_realizable(system)
    assert quantum.check_realizable_response(system)


def test_a_beam_splitter_has_no_modes():
    system = quantum.oscillator(*random_parameters(np.random.default_rng(1), 0, 2))
    assert system.states == 0
    assert quantum.check_realizable(system).passive
    assert quantum.check_realizable_response(system).passive
    assert quantum.oscillator_parameters(system)[1].shape == (4, 0)


@pytest.mark.parametrize("rate", [1e-9, 1.0, 1e10])
def test_the_failing_condition_is_named_whatever_the_unit_of_time(rate):
    cavity = quantum.cavity(rate).system
    check = quantum.check_realizable(StateSpace(cavity.A, cavity.B, 1.001 * cavity.C, cavity.D))
    assert not check.ok
    assert_allclose(check.residual, 1e-3, rtol=1e-9)
    assert [line.split()[2] for line in str(check).splitlines() if "FAILS" in line] == ["C"]
    lossy = StateSpace(1.1 * cavity.A, cavity.B, cavity.C, cavity.D)
    assert_allclose(quantum.check_realizable(lossy).residuals["commutation"], 0.1 / (0.55 + 2**0.5))
    assert quantum.check_realizable_response(lossy).residuals["jj_unitary"] > 0.1
    assert quantum.check_realizable_response(cavity).passive


def test_a_static_squeezer_is_symplectic_but_not_realizable():
    check = quantum.check_realizable_response(StateSpace.static(np.diag([2.0, 0.5])))
    assert check.residuals["symplectic"] == 0
    assert check.residuals["orthogonal"] > 1
    assert not check


def test_dropping_outputs_keeps_a_system_realizable_and_dropping_inputs_does_not():
    system = random_oscillator(np.random.default_rng(2), 2, 3)
    assert quantum.check_realizable(system[:2, :])
    assert not quantum.check_realizable(system[:4, :4])


def test_the_frequency_check_holds_in_any_basis_and_with_poles_on_the_axis():
    rng = np.random.default_rng(3)
    moved = transformed(random_oscillator(rng, 2, 3), rng.normal(size=(4, 4)))
    assert quantum.check_realizable_response(moved)
    assert quantum.check_realizable_response(quantum.mechanical_mode(1.0, damping=0.0, probes=0.1).system)


def test_checks_run_under_jit_and_vmap_and_catch_nan():
    def check(scale):
        system = quantum.degenerate_amplifier(1.0, 0.2).system
        return quantum.check_realizable(StateSpace(system.A, scale * system.B, system.C, system.D))

    checks = jax.jit(jax.vmap(check))(jnp.array([1.0, 1.1, jnp.nan]))
    assert checks.ok.tolist() == [True, False, False]
    assert checks.passive_residual[0] > 0.1


@pytest.mark.parametrize("seed", range(3))
def test_closed_loop_parameters_rebuild_the_lft(seed):
    rng = np.random.default_rng(seed)
    plant, controller = random_parameters(rng, 2, 3), random_parameters(rng, 1, 2)
    thetas = random_theta(rng, 4), random_theta(rng, 2)
    loop = lft(quantum.oscillator(*plant, thetas[0]), quantum.oscillator(*controller, thetas[1]))
    D, M, R = quantum.closed_loop_parameters(plant, controller)
    rebuilt = quantum.oscillator(D, M, R, scipy.linalg.block_diag(*thetas))
    assert_allclose(R, R.T, atol=1e-12)
    for found, wanted in zip(jax.tree.leaves(rebuilt), jax.tree.leaves(loop), strict=True):
        assert_allclose(found, wanted, atol=1e-11 * np.abs(wanted).max())


def test_annihilation_form_is_the_textbook_one():
    kappa, detuning, pump = 1.3, 0.4, 0.2 * np.exp(0.7j)
    drift = -kappa / 2 - 1j * detuning
    A, root = [[drift, pump], [pump.conj(), np.conj(drift)]], kappa**0.5 * np.eye(2)
    amplifier = quantum.degenerate_amplifier(kappa, 0.2, pump_phase=0.7, detuning=detuning).system
    assert_allclose(quantum.to_annihilation(amplifier).A, A, atol=1e-15)
    converted = quantum.from_annihilation(StateSpace(A, -root, root, np.eye(2)))
    assert_allclose(response(converted, 0.3), response(amplifier, 0.3), atol=1e-14)
    alone = quantum.from_annihilation(StateSpace(drift, -(kappa**0.5), kappa**0.5, 1), doubled=False)
    assert_allclose(alone.A, quantum.cavity(kappa, detuning=detuning).system.A, atol=1e-15)
    with pytest.raises(InputError, match="mixes a with a†"):
        quantum.to_annihilation(amplifier, doubled=False)


def test_conversions_agree_with_explicit_changes_of_basis_and_invert():
    system = random_oscillator(np.random.default_rng(4), 3, 2)
    grouped, doubled = quantum.to_qqpp(system), quantum.to_annihilation(system)
    assert_allclose(grouped.B, np.asarray(system.B)[[0, 2, 4, 1, 3, 5]][:, [0, 2, 1, 3]])
    T = np.kron([[1, 1], [-1j, 1j]], np.eye(3))
    assert_allclose(T @ doubled.A, grouped.A @ T, atol=1e-13)
    for back in (quantum.from_qqpp(grouped), quantum.from_annihilation(doubled)):
        assert_allclose(response(back, 0.5), response(system, 0.5), atol=1e-12)


def test_describe_names_the_convention_and_the_kind_of_plant():
    rng = np.random.default_rng(5)
    active, passive = random_oscillator(rng, 2, 3), random_oscillator(rng, 2, 3, passive=True)
    for system, convention in [
        (quantum.to_qqpp(active), "qqpp"),
        (quantum.to_annihilation(active), "annihilation-creation"),
        (quantum.to_annihilation(passive, doubled=False), "annihilation"),
    ]:
        found = quantum.describe(system)
        assert not found.realizable
        assert found.conventions == (convention,)
        assert f'convention = "{convention}"' in str(found)
    found = quantum.describe(passive)
    assert (found.realizable, found.passive, found.stable, found.conventions) == (True, True, True, ())
    assert "basis or scale" in str(quantum.describe(transformed(active, 2**0.5 * np.eye(4))))
    assert "rounded" in str(quantum.describe(jax.tree.map(lambda M: np.round(M, 5), active)))
    assert quantum.describe(quantum.degenerate_amplifier(1.0, 0.6)).stability == "unstable"
    assert quantum.describe(quantum.degenerate_amplifier(1.0, 0.5)).stability == "marginally stable"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quantum.oscillator(np.eye(2), np.ones((2, 3)), np.eye(3)), "even numbers"),
        (lambda: quantum.oscillator(np.eye(2), np.ones((4, 2)), np.eye(2)), "must have shapes"),
        (lambda: quantum.oscillator(np.eye(2), 1j * np.eye(2), np.eye(2)), "from_annihilation"),
        (lambda: quantum.oscillator(np.eye(2), np.eye(2), np.eye(2), np.eye(2)), "skew-symmetric"),
        (lambda: quantum.oscillator(np.eye(2), np.eye(2), np.eye(2), np.zeros((2, 2))), "singular"),
        (lambda: quantum.check_realizable(StateSpace(-1, 1, 1, 0)), "even numbers"),
        (lambda: quantum.from_annihilation(StateSpace.static(np.diag([1j, 1j]))), "lacks the form"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
