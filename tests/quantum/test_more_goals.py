"""Each goal's cost on a set-up with a closed form. Nothing here searches."""

import numpy as np
import pytest
from scipy.integrate import quad

import qjax
from qjax import InputError, StateSpace, quantum
from qjax.files import to_control

WIRE = StateSpace.static(np.eye(2))


def cost_of(network, goal, **options):
    """By python-control's norms, so that only the goal's plant and weight are on trial."""
    import control

    total = []
    for part in qjax.network_problem(network, goal, **options).goals[0].parts:
        loop = to_control(qjax.closed_loop(part, WIRE))
        total.append(control.norm(loop, 2) ** 2 if part.norm == "h2" else control.linfnorm(loop)[0])
    return sum(total)


def two_mode_squeezer(pump, loss=0.0):
    source = quantum.nondegenerate_amplifier(1.0, 1.0, pump, signal_loss=loss, idler_loss=loss)
    return quantum.connect(
        {"source": source}, ["vacuum -> source.signal -> left", "vacuum -> source.idler -> right"]
    )


@pytest.mark.parametrize("angle", [0.0, 0.7, np.pi / 2])
def test_the_variance_of_a_squeezed_mode(angle):
    network = quantum.connect({"mode": quantum.degenerate_amplifier(1.0, 0.3)}, ["vacuum -> mode -> dump"])
    expected = np.cos(angle) ** 2 / (1 - 0.6) + np.sin(angle) ** 2 / (1 + 0.6)
    assert cost_of(network, quantum.variance("mode", angle=angle)) == pytest.approx(expected)
    by_hand = quantum.Goal(modes=("mode",), direction=np.array([np.cos(angle), np.sin(angle)]))
    assert cost_of(network, by_hand) == pytest.approx(expected)


def test_the_epr_variance_and_negativity_of_two_beams():
    network, weight = two_mode_squeezer(0.3, loss=0.1), quantum.low_pass(0.2)
    x, decay = 0.6 / 1.1, 0.55 + 0.3
    quiet = 1 - 4 / 1.1 * x / (1 + x) ** 2 * decay / (decay + 0.2)
    loud = 1 + 4 / 1.1 * x / (1 - x) ** 2 * 0.25 / (0.25 + 0.2)
    assert cost_of(network, quantum.epr(["left", "right"], weight)) == pytest.approx(quiet)
    assert quantum.log_negativity(network, ["left", "right"], weight) == pytest.approx(-np.log(quiet))
    assert quantum.purity(network, ["left", "right"], weight) == pytest.approx(1 / (quiet * loud))


def test_the_epr_variance_and_negativity_of_two_modes():
    network, modes = two_mode_squeezer(0.3), ["source.signal", "source.idler"]
    assert cost_of(network, quantum.epr(modes=modes)) == pytest.approx(1 / 1.6)
    assert quantum.log_negativity(network, modes=modes) == pytest.approx(np.log(1.6))
    assert quantum.log_negativity(two_mode_squeezer(0.0), modes=modes) == pytest.approx(0, abs=1e-12)
    assert quantum.purity(network, modes=modes[:1]) == pytest.approx(1 - 0.6**2)


@pytest.mark.parametrize("seed", range(3))
def test_a_match_counts_exactly_the_entries_that_are_not_free(seed):
    rng = np.random.default_rng(seed)
    S = np.linalg.qr(rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)))[0]
    target, free = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)), rng.random((3, 3)) < 0.4
    network = quantum.connect({"mesh": quantum.slh(S)}, [f"in{k} -> mesh.{k} -> out{k}" for k in "123"])
    names = [f"in{k}" for k in "123"], [f"out{k}" for k in "123"]
    goal = quantum.match(*names, np.where(free, None, target).tolist(), quantum.low_pass(3.0))
    assert cost_of(network, goal) == pytest.approx(np.sum(np.abs(S - target)[~free] ** 2))


def test_an_amplifier_matches_its_own_gain_and_conjugate_gain():
    x = 0.5
    gain, conjugate = -(1 + x**2) / (1 - x**2), -2 * x / (1 - x**2)
    network = two_mode_squeezer(x / 2)
    goal = quantum.match(
        "source.signal",
        ["left", "right"],
        [gain, 0],
        quantum.low_pass(1e-4, 2),
        target_conjugate=[0, conjugate],
    )
    assert cost_of(network, goal) < 1e-5


def test_one_quadrature_of_a_transfer():
    network = quantum.connect({"mode": quantum.degenerate_amplifier(1.0, 0.25)}, ["in -> mode -> out"])
    gains = [
        cost_of(network, quantum.transfer("in", "out", angle=angle), norm="hinf") for angle in (0, np.pi / 2)
    ]
    assert gains == pytest.approx([3.0, 1.0], rel=1e-6)


def test_force_noise_against_quadrature_of_the_textbook_spectrum():
    rate, damping, quanta = 0.3, 1e-5, 5.0
    mirror = quantum.mechanical_mode(1.0, damping=damping, occupation=quanta, probes=rate)
    network = quantum.connect({"mirror": mirror}, ["vacuum -> mirror -> out"])

    def ratio(omega):
        chi = 1 / abs((damping / 2 + 1j * omega) ** 2 + 1)
        thermal = damping * (2 * quanta + 1) * (1 + omega**2 + damping**2 / 4)
        return (1 / (4 * rate * chi**2) + 4 * rate + thermal) * chi / 2

    edges = 1 + np.r_[-0.5, -np.geomspace(1e-2, 1e-5, 4), np.geomspace(1e-5, 1e-2, 4), 1]
    expected = sum(quad(ratio, *ends, epsabs=1e-12)[0] for ends in zip(edges, edges[1:], strict=False)) / 1.5
    problem = qjax.network_problem(network, quantum.force_noise("mirror", "out", (0.5, 2.0)))
    certificate = qjax.certify(problem, WIRE)
    assert float(certificate.cost) == pytest.approx(expected, rel=1e-9) and certificate.cost_error < 1e-8
    assert problem.objective(qjax.closed_loop(problem, WIRE)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: quantum.epr(["left"]), "two different names"),
        (lambda: quantum.epr(["left", "right"], modes=["a", "b"]), "either outputs"),
        (lambda: quantum.epr(["left", "right"]), "noise is white"),
        (lambda: quantum.match("source.signal", "left", [1, 2]), "a row for each"),
        (lambda: quantum.match("source.signal", "left", "free"), "nothing to match"),
        (lambda: quantum.match("source.signal", "left", "one"), "finite numbers"),
        (lambda: quantum.force_noise("source.signal", "left", (2, 1)), "lower end first"),
        (lambda: quantum.force_noise("source.signal", "left", (1, 2)), "does not move"),
        (lambda: quantum.Term(quantum.occupation("source.signal"), at_most=3), "every goal is a constraint"),
        (lambda: quantum.Term(quantum.occupation("source.signal"), -1), "must not be negative"),
        (lambda: [], "at least one goal"),
    ],
)
def test_a_bad_goal_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        qjax.network_problem(two_mode_squeezer(0.1), make())
