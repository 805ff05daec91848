"""Delays in networks and in files, and the masses that have no ordinary frequency."""

from pathlib import Path

import jax
import numpy as np
import pytest

from qjax import InputError, StateSpace, files, quantum
from qjax.files.problems.network_form import component_model
from qjax.files.reading.tables import validate
from qjax.files.reading.units import RateReader
from qjax.quantum.components.catalogue import COMPONENTS
from qjax.report.quantities import in_common_unit
from qjax.systems.delays import DelaySystem
from tests.systems.helpers import quick_jit

SETUPS = Path(__file__).parent.parent / "setups"


def components(tables):
    reader, parts = RateReader(), {}
    for name, table in tables.items():
        arguments = validate(component_model(table), table, name, reader).given()
        parts[name] = COMPONENTS[arguments.pop("type")](**arguments)
    return parts


def set_up(name):
    document = files.read_document(SETUPS / f"{name}.toml")
    return quantum.connect(components(document["components"]), document["network"]["paths"])


def amplifier(time):
    parts = {"gain": quantum.degenerate_amplifier({"a": 1.0, "b": 1.0}, 0.75), "fibre": quantum.delay(time)}
    return quantum.connect(parts, ["vacuum -> gain.a -> fibre -> gain.b -> out"])


@pytest.mark.parametrize(
    ("name", "mode", "cost"),
    [("double-pass-delay", "drum", 2.4631082), ("delayed-amplifier-stable", "amplifier", 49.575181)],
)
def test_occupations_are_those_of_the_true_delay(name, mode, cost):
    assert 4 * float(quantum.occupations(set_up(name))[mode]) + 2 == pytest.approx(cost, rel=2e-8)


def test_an_amplifier_past_its_threshold_has_no_steady_state():
    network = set_up("delayed-amplifier-unstable")
    assert np.linalg.eigvals(network.system.A).real.max() < 0  # with the line cut, it looks stable
    with pytest.raises(InputError, match=r"pole at 0.00608\d*\+0.954\d*j"):
        quantum.occupations(network)
    with pytest.raises(InputError, match="no steady state"):
        quantum.noise_spectrum(network, 0, [1.0])


def test_the_spectrum_has_its_closed_form():
    omega = np.linspace(0, 9, 10)
    s, echo = 1j * omega, np.exp(-1.5j * omega)
    for angle, pump in ((0.0, 0.75), (np.pi / 2, -0.75)):
        gain = echo - (1 + echo) ** 2 / (s + 1 - pump + echo)
        spectrum = quantum.noise_spectrum(amplifier(1.5), "out", omega, angle=angle)
        np.testing.assert_allclose(spectrum, 20 * np.log10(abs(gain)), atol=1e-11)
    with pytest.raises(InputError, match="fibre.line"):
        quantum.noise_spectrum(amplifier(1.5), "fibre.line", omega)


def test_an_occupation_has_a_derivative_in_the_time_and_is_nan_when_traced_and_unstable():
    def quanta(time):
        return quantum.occupations(amplifier(time))["gain"]

    values, slopes = quick_jit(jax.vmap(jax.value_and_grad(quanta)))(np.array([1.5, 1.92]))
    assert values[0] == pytest.approx(float(quanta(1.5)), rel=1e-12) and np.isnan(values[1])
    assert slopes[0] == pytest.approx(float(quanta(1.5 + 1e-5) - quanta(1.5 - 1e-5)) / 2e-5, rel=1e-6)


def test_every_way_of_joining_carries_the_delays():
    """A ring of two delays behind a beam splitter, and a third delay after it."""
    ring = quantum.series(first=quantum.delay(0.3), second=quantum.delay(0.5))
    open_ring = quantum.concatenate(tap=quantum.beam_splitter(transmission=0.64), ring=ring)
    closed = quantum.feedback(quantum.feedback(open_ring, "tap.b", "ring.first.beam"), 1, "tap.b")
    line = quantum.series(cavity=closed, last=quantum.delay(2.0))
    network = quantum.connect({"line": line}, ["in -> controller -> line -> out"])
    omega = np.array([0.4, 3.0])
    echo = np.exp(-0.8j * omega)
    expected = (np.exp(-2j * omega) * (0.8 - echo) / (1 - 0.8 * echo))[:, None, None] * np.eye(2)

    goal = quantum.transfer("in", "out")
    plant = goal.plant(network)
    assert isinstance(plant, DelaySystem) and (plant.inputs, plant.outputs) == (4, 4)
    for loop in (plant.close(StateSpace.static(np.eye(2))), goal.system(network.close())):
        np.testing.assert_allclose(loop.response(omega), expected, atol=1e-14)
    assert "delays   line.cavity.ring.first (0.3), line.cavity.ring.second (0.5), line.last (2)" in str(
        network
    )


@pytest.mark.parametrize("order", [1, 6, 61])
def test_the_model_of_a_delayed_beam_is_realizable_and_passive(order):
    wired = quantum.series(quantum.cavity(1.0, detuning=2.0), quantum.delay(3e-2))
    model = quantum.transfer("1.mirror", "2.beam").system(wired).model(order)
    check = quantum.check_realizable(model)
    assert model.states == 2 + 2 * order and check.passive and check.residual < 1e-14


def test_descriptions_use_the_true_delay():
    stable, unstable = quantum.describe(amplifier(1.85)), quantum.describe(amplifier(1.92))
    assert stable.stable and stable.realizable and (stable.inputs, stable.outputs) == (2, 2)
    assert unstable.stability == "unstable"
    assert unstable.slowest_pole == pytest.approx(0.0061 + 0.955j, abs=1e-3)
    with pytest.raises(InputError, match="no .S, L, H."):
        amplifier(1.0).slh()


def test_times_and_lengths_in_a_file():
    def time_of(**keys):
        return float(components({"fibre": {"type": "delay", **keys}})["fibre"].delays["line"])

    assert time_of(time=2.5) == 2.5
    assert time_of(time="2.1 µs") == time_of(time="2.1us") == pytest.approx(2.1e-6, rel=1e-15, abs=0)
    assert time_of(length="0.02 km", index=1.5) == pytest.approx(30 / 299792458, rel=1e-15, abs=0)
    assert in_common_unit(["100 ns", "1 µs"]) == (pytest.approx([100, 1000]), "ns")
    assert in_common_unit(["20 m", "1 km"]) == (pytest.approx([20, 1000]), "m")


@pytest.mark.parametrize(
    ("keys", "rate", "message"),
    [
        ({"time": "-1 ns"}, "1 MHz", "a delay must not be negative"),
        ({"length": "-1 m"}, "1 MHz", "a delay must not be negative"),
        ({"time": "1 ns"}, 1.0, "has no unit, but the file has '1 ns'"),
        ({"length": "1 m"}, 1.0, "has no unit, but the file has '1 m'"),
        ({"time": 1.0}, "1 MHz", "has no unit, but the file has '1 MHz'"),
        ({"length": 20}, "1 MHz", "a length needs a unit"),
        ({"time": "1 ns", "length": "1 m"}, "1 MHz", "only one of them"),
        ({"time": "1 ns", "index": 1.5}, "1 MHz", "index turns a length into a time"),
        ({"time": "1 MHz"}, "1 MHz", "unknown unit"),
    ],
)
def test_a_bad_delay_in_a_file_is_refused(keys, rate, message):
    document = {
        "format": 1,
        "components": {"cavity": {"type": "cavity", "mirrors": rate}, "fibre": {"type": "delay", **keys}},
        "network": {"paths": ["controller -> fibre -> cavity -> dump"]},
        "controller": {"modes": 1},
        "cost": {"goal": "occupation", "mode": "cavity"},
    }
    with pytest.raises(InputError, match=message):
        files.build_design(document)


def probe_response(mass, omega):
    A, B, C, D = (np.asarray(M) for M in (mass.system.A, mass.system.B, mass.system.C, mass.system.D))
    return (C @ np.linalg.solve(1j * omega * np.eye(2) - A, B) + D)[:2, :2]


@pytest.mark.parametrize("frequency", [0.0, 0.4, -0.4])
@pytest.mark.parametrize("damping", [0.0, 0.1])
def test_a_free_mass_has_the_ponderomotive_input_output_relation(frequency, damping):
    table = {
        "type": "mechanical_mode",
        "frequency": frequency,
        "reference": 3,
        "damping": damping,
        "probes": 2,
    }
    mass = components({"mirror": table})["mirror"]
    assert quantum.check_realizable(mass.system)
    for omega in (0.7, 5.0):
        gain = 4 * 2 * 3 * (-1 if frequency < 0 else 1) / ((omega - 0.5j * damping) ** 2 - frequency**2)
        np.testing.assert_allclose(probe_response(mass, omega), [[1, gain], [0, 1]], rtol=1e-12, atol=1e-14)


def test_a_negative_mass_cancels_the_back_action_on_a_positive_one():
    table = {"type": "mechanical_mode", "quality": 50, "temperature": "1 mK", "probes": "1 kHz"}
    masses = components({"drum": table | {"frequency": "1 MHz"}, "spin": table | {"frequency": "-1 MHz"}})
    drum, spin = (probe_response(mass, 6.3e6) for mass in masses.values())
    assert abs(drum[0, 1]) > 0.1 and quantum.check_realizable(masses["spin"].system)
    np.testing.assert_allclose(spin @ drum, np.eye(2), atol=1e-13)
    np.testing.assert_array_equal(masses["spin"].noise, masses["drum"].noise)


def test_a_mass_is_traceable_and_says_what_a_free_one_needs():
    def drift(frequency, reference):
        return quantum.mechanical_mode(frequency, damping=0.0, reference=reference).system.A

    np.testing.assert_allclose(jax.jit(drift)(0.0, 3.0), [[0, 3], [0, 0]], atol=1e-15)
    np.testing.assert_allclose(jax.jit(drift)(-2.0, None), [[0, -2], [2, 0]], atol=1e-15)
    with pytest.raises(InputError, match="Add reference"):
        drift(0.0, None)
    with pytest.raises(InputError, match="Give damping"):
        quantum.mechanical_mode(0.0, reference=1.0, quality=10)
