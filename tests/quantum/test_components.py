"""Components and their analysis against closed-form physics."""

import jax
import numpy as np
import pytest
import scipy.constants
from numpy.testing import assert_allclose

from qjax import quantum
from qjax._checks import InputError
from tests.quantum.helpers import amplitude_response, response

OMEGA = np.array([0.0, 0.3, 1.7])


def test_a_lossy_two_mirror_cavity_has_a_lorentzian_response():
    cavity = quantum.cavity({"a": 1.2, "b": 0.5}, detuning=0.4, loss=0.3, phases={"b": 0.9})
    for omega in OMEGA:
        G, denominator = amplitude_response(cavity, omega), 1j * (omega + 0.4) + 1.0
        assert_allclose(G[0, 0], 1 - 1.2 / denominator, atol=1e-14)
        assert_allclose(G[1, 0], -np.sqrt(1.2 * 0.5) * np.exp(0.9j) / denominator, atol=1e-14)
    assert quantum.check_realizable(cavity.system).passive


def test_a_lossy_degenerate_amplifier_squeezes_by_its_escape_efficiency():
    kappa, loss, pump = 0.9, 0.1, 0.3
    amplifier = quantum.degenerate_amplifier(kappa, pump, loss=loss)
    for angle, sign in ((np.pi / 2, -1), (0.0, 1)):
        expected = 1 + sign * 2 * kappa * pump / ((0.5 - sign * pump) ** 2 + OMEGA**2)
        found = quantum.noise_spectrum(amplifier, "mirror", OMEGA, angle=angle)
        assert_allclose(found, 10 * np.log10(expected), atol=1e-12)
    assert_allclose(quantum.covariance(amplifier), np.diag([1 / 0.4, 1 / 1.6]), atol=1e-13)


def test_a_nondegenerate_amplifier_has_the_textbook_gain_and_photon_number():
    amplifier, x = quantum.nondegenerate_amplifier(1.0, 1.0, 0.3, pump_phase=0.5), 0.6
    assert_allclose(abs(amplitude_response(amplifier, 0.0)[0, 0]), (1 + x**2) / (1 - x**2))
    quanta = quantum.occupations(amplifier)
    assert_allclose([quanta["signal"], quanta["idler"]], x**2 / (2 * (1 - x**2)))


def test_a_cavity_between_two_baths_takes_their_weighted_mean():
    components = {"hot": quantum.thermal_bath(7.0), "c": quantum.cavity(1.5, loss=0.5, occupation=2.0)}
    network = quantum.connect(components, ["hot -> c -> out"])
    assert_allclose(quantum.occupations(network)["c"], (1.5 * 7 + 0.5 * 2) / 2)


def test_loss_mixes_squeezed_light_with_vacuum():
    line = quantum.series(
        quantum.squeezed_bath(10.0, angle=0.4), quantum.phase_shifter(0.3), quantum.loss(0.25)
    )
    for angle, level in ((0.7, 0.1), (0.7 + np.pi / 2, 10.0)):
        found = quantum.noise_spectrum(line, "3.beam", OMEGA, angle=angle)
        assert_allclose(found, 10 * np.log10(0.75 * level + 0.25))


def test_a_resonator_takes_its_bath_temperature_and_is_heated_by_a_probe():
    omega, temperature = 2 * np.pi * 5e9, 0.2
    bose = 1 / np.expm1(scipy.constants.hbar * omega / (scipy.constants.k * temperature))
    resonator = quantum.mechanical_mode(omega, quality=1e5, temperature=temperature)
    assert_allclose(quantum.occupations(resonator)["mode"], bose, rtol=1e-8)
    probed = quantum.mechanical_mode(1.0, damping=0.01, occupation=3.0, probes=0.02)
    assert_allclose(quantum.occupations(probed)["mode"], 3.0 + 0.02 / 0.01)


def test_sideband_cooling_reaches_the_weak_coupling_result():
    kappa, g, gamma, bath = 0.2, 1e-3, 1e-7, 50.0
    components = {
        "cavity": quantum.cavity(kappa, detuning=1.0),
        "drum": quantum.mechanical_mode(1.0, damping=gamma, occupation=bath),
        "pressure": quantum.optomechanical_coupling(["cavity", "drum"], g),
    }
    cooling, heating = 4 * g**2 / kappa, g**2 * kappa / (kappa**2 / 4 + 4)
    found = quantum.occupations(quantum.connect(components, ["vacuum -> cavity -> dump"]))["drum"]
    # The rate equation neglects terms of relative size (2g/κ)² = 1e-4.
    assert_allclose(found, (gamma * bath + heating) / (gamma + cooling - heating), rtol=3e-4)


def test_a_coupling_adds_the_hamiltonian_that_it_states():
    components = {
        "a": quantum.cavity(1.0),
        "b": quantum.cavity({}, detuning=0.5),
        "link": quantum.coupling(["a", "b"], 0.3, phase=0.2, pump=0.1, pump_phase=1.0),
    }
    model = quantum.connect(components, ["vacuum -> a -> dump"]).slh()
    assert_allclose(model.H, [[0, 0.3 * np.exp(0.2j)], [0.3 * np.exp(-0.2j), 0.5]], atol=1e-15)
    assert_allclose(model.H_conjugate, 0.1j * np.exp(1j) * np.array([[0, 1], [1, 0]]), atol=1e-15)
    assert_allclose(quantum.slh(*model).slh().H, model.H, atol=1e-15)


@pytest.mark.parametrize("order", [1, 2, 3, 8])
def test_weights_are_butterworth_filters(order):
    for omega in (0.4, 2.0, 3.0, 11.0):
        for weight, x in [
            (quantum.low_pass(2.0, order), omega / 2),
            (quantum.high_pass(2.0, order), 2 / omega),
            (quantum.band_pass(2.0, 3.0, order), (omega**2 - 6) / omega),
        ]:
            assert_allclose(abs(response(weight, omega)), (1 + x ** (2 * order)) ** -0.5, atol=1e-13)


def test_an_unstable_network_has_no_steady_state():
    with pytest.raises(InputError, match="pole at 0.1.*no steady state"):
        quantum.noise_spectrum(quantum.degenerate_amplifier(1.0, 0.6), 0, OMEGA)
    assert np.isnan(
        jax.jit(lambda pump: quantum.covariance(quantum.degenerate_amplifier(1.0, pump)))(0.6)
    ).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quantum.cavity({"a": -1.0}), "mirrors.a must not be negative"),
        (lambda: quantum.cavity(1.0, detuning=np.nan), "detuning must be finite"),
        (lambda: quantum.cavity([1.0, 2.0]), "one real number"),
        (lambda: quantum.cavity({"left": 1.0}, phases={"lfet": 1.0}), "Did you mean 'left'"),
        (lambda: quantum.cavity(1.0, occupation=2.0), "Give loss too"),
        (lambda: quantum.mechanical_mode(1.0), "damping or quality"),
        (lambda: quantum.beam_splitter(transmission=50), "from 0 to 1"),
        (lambda: quantum.slh(S=[[0.9]]), "unitary"),
        (lambda: quantum.slh(L=[[1, 0]], H=[[0, 1], [0, 0]]), "Hermitian"),
        (lambda: quantum.slh(S=np.eye(2), L=[[1.0]]), r"L must be \(2, 1\)"),
        (lambda: quantum.band_pass(3.0, 2.0), "below high"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
