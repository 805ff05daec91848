import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from qjax import quantum
from qjax._checks import InputError
from qjax.systems import lft
from tests.quantum.helpers import amplitude_response, random_oscillator, response


@pytest.mark.parametrize(("theta", "phi", "gamma"), [(0.7, 0.4, 1.3), (1.1, -2.0, 0.25)])
def test_a_cavity_in_a_beam_splitter_loop_has_the_closed_form_slh(theta, phi, gamma):
    components = {
        "first": quantum.beam_splitter(theta),
        "second": quantum.beam_splitter(theta),
        "cavity": quantum.cavity(2 * gamma),
        "phase": quantum.phase_shifter(phi),
    }
    paths = [
        "in1 -> second.a -> phase -> first.a -> out1",
        "in2 -> first.b -> cavity -> second.b -> out2",
    ]
    model = quantum.connect(components, paths).slh()
    e, c, s = np.exp(1j * phi), np.cos(theta), np.sin(theta)
    d = 1 + e * s**2
    assert_allclose(model.S, np.array([[e * c**2, -(1 + e) * s], [(1 + e) * s, c**2]]) / d, atol=1e-14)
    assert_allclose(model.L[:, 0], np.sqrt(2 * gamma) * np.array([-e * s * c, c]) / d, atol=1e-14)
    assert_allclose(model.H[0, 0], 1j * gamma * (e - e.conj()) * s**2 / abs(d) ** 2, atol=1e-14)


def test_series_follows_the_series_product():
    rng = np.random.default_rng(0)
    first, second = (quantum.Network(random_oscillator(rng, 1, 2, passive=True)) for _ in range(2))
    (S1, L1, H1, *_), (S2, L2, H2, *_) = first.slh(), second.slh()
    joined = quantum.series(first, second).slh()
    cross = L2.conj().T @ S2 @ L1 / 2j
    assert_allclose(joined.S, S2 @ S1, atol=1e-14)
    assert_allclose(joined.L, np.hstack([S2 @ L1, L2]), atol=1e-14)
    assert_allclose(joined.H, np.block([[H1, cross.conj().T], [cross, H2]]), atol=1e-14)


def test_feedback_through_a_phase_interferes_with_itself():
    ring = quantum.concatenate(c=quantum.cavity({"a": 1.0, "b": 4.0}), p=quantum.phase_shifter(np.pi))
    loop = quantum.feedback(quantum.feedback(ring, "c.a", "p"), "p", "c.b")
    assert (loop.inputs, loop.outputs, loop.modes) == (("c.a",), ("c.b",), ("c",))
    assert_allclose(abs(loop.slh().L), abs(2.0 - 1.0), atol=1e-14)


@pytest.mark.parametrize("passive", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_interconnections_of_realizable_systems_are_realizable(seed, passive):
    rng = np.random.default_rng(seed)
    a, b, c = (quantum.Network(random_oscillator(rng, modes, 3, passive)) for modes in (2, 0, 1))
    ports = [f"{name}.{port}" for name in "abc" for port in "123"]
    order = [str(port) for port in rng.permutation(ports)]
    paths = [["x", *order[:3], "y"], ["vacuum", *order[3:5], "controller", *order[5:7], "dump"]]
    wired = quantum.connect(
        {"a": a, "b": b, "c": c}, [*map(" -> ".join, paths), " -> ".join([*order[7:], order[7]])]
    )
    for system in (
        quantum.concatenate(a, b, c).system,
        quantum.series(a, b, c).system,
        quantum.feedback(a, int(rng.integers(3)), int(rng.integers(3))).system,
        lft(a.system, random_oscillator(rng, 1, 2, passive)),
        wired.system,
        wired.close(random_oscillator(rng, 1, 1, passive)).system,
    ):
        check = quantum.check_realizable(system)
        assert check.ok
        assert check.passive == passive


def test_closing_the_loop_equals_wiring_the_controller_in_by_hand():
    plant = quantum.cavity({"a": 1.0, "b": 0.5}, detuning=0.3)
    controller = random_oscillator(np.random.default_rng(1), 1, 2)
    network = quantum.connect({"p": plant}, ["controller -> p.b -> out", "in -> p.a -> controller"])
    by_hand = quantum.connect(
        {"p": plant, "k": quantum.Network(controller)},
        ["vacuum -> k.1 -> p.b -> out", "in -> p.a -> k.2 -> dump"],
    )
    closed = network.close(controller)
    assert (closed.inputs, closed.outputs) == (("controller.1.vacuum", "in"), ("out", "controller.2.spare"))
    assert closed.modes == ("p", "controller.1")
    assert_allclose(response(closed.system, 0.7), response(by_hand.system, 0.7), atol=1e-13)
    assert_allclose(amplitude_response(network.close(), 0.2), amplitude_response(plant, 0.2)[::-1, ::-1])


def test_a_network_is_differentiable_in_every_parameter():
    def quanta(x):
        components = {
            "hot": quantum.squeezed_bath(x[0], angle=x[1], occupation=x[2]),
            "tap": quantum.beam_splitter(transmission=x[3]),
            "phase": quantum.phase_shifter(x[4]),
            "lossy": quantum.loss(x[5]),
            "cavity": quantum.degenerate_amplifier(x[6], x[7] / 9, detuning=x[8], loss=x[9]),
            "drum": quantum.mechanical_mode(x[10], quality=x[11], temperature=1e-11 * x[12]),
            "pressure": quantum.optomechanical_coupling(["cavity", "drum"], x[13] / 9),
        }
        paths = ["hot -> tap.a -> out", "tap.b -> phase -> cavity -> lossy -> tap.b"]
        return quantum.occupations(quantum.connect(components, paths))["drum"]

    x = np.random.default_rng(2).uniform(0.3, 0.8, 14)
    differences = [(quanta(x + step) - quanta(x - step)) / 2e-6 for step in 1e-6 * np.eye(14)]
    assert_allclose(jax.jit(jax.grad(quanta))(x), differences, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        (["in -> c.left -> out"], r"input of c.right is not connected.*vacuum -> c.right"),
        (["in -> c.left -> c.right"], "output of c.right is not connected"),
        (["a -> c.left -> c.right -> b", "x -> c.left -> y"], r"paths\[1\].*connected twice.*paths\[0\]"),
        (["in -> c.lfet -> c.right -> out"], r"paths\[0\].*Did you mean 'c.left'"),
        (["in -> c -> out"], "more than one input port.*c.left, c.right"),
        (["in -> c.left -> x", "in -> c.right -> y"], r"paths\[1\].*another path has the name 'in'"),
        (["in -> c.loss -> out"], "belongs to the environment"),
        (["in -> c.left -> controller.1"], "no port name"),
        (["in -> -> c.left"], "two or more names"),
        (["dump -> c.left -> c.right -> vacuum"], "not the other way"),
        (["in -> c.left -> out", "c.right -> c.right"], "loop through c.right is ill-posed"),
    ],
)
def test_bad_wiring_names_the_path_and_the_port(paths, message):
    with pytest.raises(InputError, match=message):
        quantum.connect({"c": quantum.cavity({"left": 1.0, "right": 2.0}, loss=0.1)}, paths)


def test_bad_combinations():
    cavity = quantum.cavity(1.0)
    with pytest.raises(InputError, match="1 outputs and network 2 has 2 inputs"):
        quantum.series(cavity, quantum.beam_splitter())
    with pytest.raises(InputError, match="components.g.modes.*Did you mean 'cavity'"):
        quantum.connect({"cavity": cavity, "g": quantum.coupling(["cavity", "cavty"], 1.0)}, [])
    with pytest.raises(InputError, match="cannot be named"):
        quantum.connect({"controller": cavity}, [])
