import json
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from numpy.testing import assert_allclose

from qjax import quantum
from qjax._checks import InputError
from qjax.files import build_design
from qjax.problem.from_network import network_problem
from qjax.systems import StateSpace, h2_norm, lft
from tests.quantum.helpers import matrices, random_oscillator, response


def cost(problem, controller):
    A, B, C, D = matrices(lft(problem.weighted_plant(), controller))
    assert np.linalg.eigvals(A).real.max() < 0
    assert not D.any()
    return np.trace(C @ scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T) @ C.T)


def matrix_problem(name):
    path = Path(__file__).parents[1] / "problems" / f"{name}.json"
    return build_design(json.loads(path.read_text())).problem


def test_mechanical_cooling_from_components_costs_the_same_as_from_matrices():
    resonator = quantum.mechanical_mode(
        100.0, quality=1e4, occupation=100.0, probes={"read": 1.0, "push": 1.0}
    )
    paths = ["controller -> drum.push -> dump", "vacuum -> drum.read -> controller"]
    network = quantum.connect({"drum": resonator}, paths)
    problem = network_problem(network, quantum.occupation("drum"), passive=True)
    controller = quantum.cavity({"1": 20.0, "2": 30.0}, detuning=100.0, phases={"2": -1.5}).system
    assert_allclose(cost(problem, controller), cost(matrix_problem("mechanical-cooling-h2"), controller))
    assert_allclose(cost(problem, controller), 4 * quantum.occupations(network.close(controller))["drum"] + 2)


@pytest.mark.parametrize("seed", range(3))
def test_coupled_cavities_from_components_cost_the_same_as_from_matrices(seed):
    components = {
        "first": quantum.cavity(1.0, detuning=0.2, loss=0.3),
        "second": quantum.cavity(0.8, detuning=-0.35),
        "link": quantum.coupling(["first", "second"], 0.75),
    }
    network = quantum.connect(components, ["controller -> second -> out", "in -> first -> controller"])
    problem = network_problem(
        network, quantum.transfer("in", "out", quantum.low_pass(2.0)), feedthrough="free"
    )
    controller = random_oscillator(np.random.default_rng(seed), 1, 2, passive=True)
    assert_allclose(
        cost(problem, controller), cost(matrix_problem("coupled-cavities-weighted-h2"), controller)
    )


def squeezer(pump):
    amplifier = quantum.degenerate_amplifier(0.9, pump, loss=0.1)
    return quantum.connect({"amplifier": amplifier}, ["vacuum -> controller -> amplifier -> out"])


def test_quadrature_noise_is_the_mean_of_the_spectrum_over_the_band():
    weight, wire = quantum.band_pass(0.2, 0.6, 2), StateSpace.static(np.eye(2))
    goal = quantum.quadrature_noise("out", weight, angle=np.pi / 2)

    def integral(spectrum):
        return scipy.integrate.quad(lambda w: abs(response(weight, w).item()) ** 2 * spectrum(w), 0, np.inf)[
            0
        ]

    expected = integral(lambda w: 1 - 2 * 0.9 * 0.3 / (0.8**2 + w**2)) / integral(lambda w: 1)
    assert_allclose(cost(network_problem(squeezer(0.3), goal), wire), expected, rtol=1e-7)
    assert_allclose(cost(network_problem(squeezer(0.0), goal), wire), 1.0)


def test_a_problem_can_be_built_and_differentiated_under_jit():
    def noise(x):
        goal = quantum.quadrature_noise("out", quantum.band_pass(0.2, x[1]), angle=x[2])
        return h2_norm(
            lft(network_problem(squeezer(x[0]), goal).weighted_plant(), StateSpace.static(np.eye(2)))
        )

    x = np.array([0.3, 0.6, 1.2])
    differences = [(noise(x + step) - noise(x - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert_allclose(jax.jit(jax.grad(noise))(x), differences, rtol=1e-6)


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        (lambda: quantum.occupation("amplifer"), "Did you mean 'amplifier'"),
        (lambda: quantum.transfer("nowhere", "out"), "no input 'nowhere'"),
        (lambda: quantum.quadrature_noise("out"), "low-pass or band-pass"),
        (lambda: quantum.quadrature_noise("out", quantum.high_pass(1.0)), "low-pass or band-pass"),
        (lambda: quantum.quadrature_noise("out", 3.0), "one input and one output"),
    ],
)
def test_bad_goals(goal, message):
    with pytest.raises(InputError, match=message):
        network_problem(squeezer(0.3), goal())
