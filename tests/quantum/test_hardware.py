import json

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from qjax import quantum
from qjax._checks import InputError
from qjax.systems import StateSpace
from tests.quantum.helpers import J, random_oscillator, random_parameters, realified, response, transformed

ACTIVE_KEYS = {"pump", "gains", "modes"}


def built(controller, rate=1.0, **options):
    """The hardware, after checking that it rebuilds the transfer matrix."""
    hardware = quantum.hardware(controller, **options)
    rebuilt = hardware.network().system
    assert rebuilt.states == controller.states
    for omega in rate * np.array([0.013, 0.41, 1.9, 37.0]):
        wanted = response(controller, omega)
        assert_allclose(response(rebuilt, omega), wanted, rtol=0, atol=1e-9 * np.abs(wanted).max())
    return hardware


def is_passive(hardware):
    return not any(ACTIVE_KEYS & part.keys() for part in hardware.parts.values())


@pytest.mark.parametrize("passive", [True, False])
@pytest.mark.parametrize(("modes", "fields"), [(0, 1), (0, 4), (1, 1), (1, 2), (3, 1), (4, 3)])
def test_random_controllers_are_rebuilt_at_any_scale(modes, fields, passive):
    rng = np.random.default_rng([modes, fields])
    for rate in (1e-6, 1.0, 1.0, 1.0, 1e10):
        D, M, R = random_parameters(rng, modes, fields, passive)
        hardware = built(quantum.oscillator(D, rate**0.5 * M, rate * R), rate)
        assert is_passive(hardware) == (passive or modes == 0)


@pytest.mark.parametrize(
    "controller",
    [
        lambda: quantum.degenerate_amplifier(1.0, 2.0),
        lambda: quantum.nondegenerate_amplifier(1.0, 2.0, 3.0),
        lambda: quantum.mechanical_mode(1.0, damping=0.0, probes=0.5),
        lambda: quantum.series(*[quantum.cavity(1.0)] * 5),
        lambda: quantum.slh(S=[[0, 1, 0], [0, 0, 1j], [1, 0, 0]]),
        lambda: quantum.slh(S=np.eye(2)),
        lambda: quantum.slh(S=[[1]], H=[[1.0]]),
        lambda: quantum.slh(L=[[0.0]], H_conjugate=[[1.0]]),
        lambda: quantum.slh(L_conjugate=[[1.0]]),
    ],
    ids=["unstable", "two-mode", "probe", "defective", "permutation", "wires", "dark", "dark-pump", "gain"],
)
def test_degenerate_controllers_are_rebuilt(controller):
    built(controller().system)


def test_a_cavity_comes_back_as_itself_in_plain_data():
    hardware = built(quantum.cavity({"a": 3.0, "b": 1.0}, detuning=0.5, phases={"a": 0.2, "b": 0.9}).system)
    assert hardware.paths == ("in1 -> cavity1.1 -> out1", "in2 -> cavity1.2 -> out2")
    values = {row["parameter"]: row["value"] for row in json.loads(json.dumps(hardware.rows()))}
    assert values == pytest.approx(
        {"detuning": 0.5, "mirrors.1": 3, "mirrors.2": 1, "phases.1": 0, "phases.2": 0.7}
    )
    assert "mirrors.1" in str(hardware)


def test_squeezing_that_is_only_a_choice_of_basis_needs_no_pump():
    rng = np.random.default_rng(0)
    generator = rng.normal(size=(4, 4))
    basis = scipy.linalg.expm(J(4) @ (generator + generator.T) / 6)
    assert is_passive(built(transformed(random_oscillator(rng, 2, 2, passive=True), basis)))


def test_only_realizable_systems_can_be_built():
    with pytest.raises(InputError, match="FAILS.*neither squeezes"):
        quantum.hardware(StateSpace.static(np.diag([2.0, 0.5])))
    with pytest.raises(InputError, match="an output for each input"):
        quantum.hardware(StateSpace.static(realified(np.array([[1.0, 0.0]]))))


def test_a_system_realizable_in_another_basis_is_offered_the_change():
    amplifier = StateSpace(2 * np.eye(2), np.eye(2), 4 * np.eye(2), np.eye(2))
    with pytest.raises(InputError, match="change_basis=True"):
        quantum.hardware(amplifier)
    assert built(amplifier, change_basis=True).parts["cavity1"]["gains"] == pytest.approx({"1": 4})
    with pytest.raises(InputError, match="FAILS"):
        quantum.hardware(2 * amplifier, change_basis=True)


@pytest.mark.parametrize("passive", [True, False])
def test_any_basis_and_units_are_undone(passive):
    rng = np.random.default_rng(1)
    for rate in (1e-6, 1.0, 1e10):
        D, M, R = random_parameters(rng, 2, 2, passive)
        basis = rng.normal(size=(4, 4)) * 10 ** rng.uniform(-4, 4, 4)
        system = transformed(quantum.oscillator(D, rate**0.5 * M, rate * R), basis)
        assert built(system, rate, change_basis=True).parts
