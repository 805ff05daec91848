"""Cooling through a delay, judged by SciPy's quadrature of the true exp(-iωτ)."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad

import qjax
from qjax import InputError, Status, quantum
from qjax.files import to_control

pytestmark = pytest.mark.xdist_group("tuning")

TIME = 2.0


def cooling(time=TIME):
    drum = quantum.mechanical_mode(1.0, quality=100, occupation=10, probes={"read": 0.05, "push": 0.05})
    paths = ["controller -> fibre -> drum.push -> dump", "vacuum -> drum.read -> controller"]
    network = quantum.connect({"drum": drum, "fibre": quantum.delay(time)}, paths)
    return qjax.network_problem(network, quantum.occupation("drum"), passive=True, max_rate=0.5)


def true_cost(controller, time=TIME):
    loop = to_control(cooling().delayed.system).lft(to_control(controller))

    def power(omega):
        G, turn = loop(1j * omega), np.exp(-1j * omega * time)
        closed = G[2:, 2:] + turn * G[2:, :2] @ np.linalg.solve(np.eye(2) - turn * G[:2, :2], G[:2, 2:])
        return np.sum(np.abs(closed) ** 2) / np.pi

    # Beyond the last edge the power is a ripple over ω², and the ripple's mean over a period stands for it.
    edges = [0, 0.5, 1, 2, 5, 20, 60, 200]
    far = 1e4 + np.linspace(0, 2 * np.pi / time, 8, endpoint=False)
    tail = np.mean([power(omega) * omega**2 for omega in far]) / edges[-1]
    return tail + sum(quad(power, *ends, limit=200)[0] for ends in zip(edges, edges[1:], strict=False))


@pytest.fixture(scope="module")
def designed():
    return qjax.synthesize(cooling().replace(delay_order=2), starts=8)


def test_a_poor_model_is_refined_until_the_true_cost_agrees(designed):
    assert designed.status == Status.SUCCESS and designed.problem.delay_order > 2
    assert float(designed.cost) == pytest.approx(true_cost(designed.controller), rel=1e-6)
    assert designed.certificate.cost_error < 1e-7 and designed.model_error < 1e-5


@pytest.mark.slow
def test_the_cost_has_a_derivative_in_the_delay(designed):
    slope = jax.grad(lambda time: qjax.cost(cooling(time), designed.controller))(2.2)
    high, low = (true_cost(designed.controller, 2.2 + step) for step in (1e-3, -1e-3))
    assert float(slope) == pytest.approx((high - low) / 2e-3, rel=1e-3)


def test_a_lossless_ring_through_the_controller_is_refused():
    parts = {"fibre": quantum.delay(1.0), "cavity": quantum.cavity(1.0, loss=0.1)}
    network = quantum.connect(parts, ["fibre -> cavity -> controller -> fibre"])
    with pytest.raises(InputError, match="gain of 1 at infinite frequency"):
        qjax.synthesize(qjax.network_problem(network, quantum.occupation("cavity")))
