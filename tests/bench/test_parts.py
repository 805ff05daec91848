from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import qjax
from qjax import bench, quantum
from qjax.bench import judge, parts_list
from qjax.bench.layout import Layout
from qjax.linalg import symplectic_form
from qjax.quantum.conventions import real_form
from qjax.quantum.realization.mode_basis import pure_cascade
from qjax.quantum.realization.parts import assembled
from tests.bench.helpers import DESIGNS, built_example, example, reference_cost, result_of, stored
from tests.designs import response

pytestmark = pytest.mark.xdist_group("bench")


def random_controller(seed, modes=2, fields=2):
    rng = np.random.default_rng(seed)
    D = real_form(np.linalg.qr(rng.normal(size=(fields, fields)) + 1j * rng.normal(size=(fields, fields)))[0])
    return quantum.oscillator(D, rng.normal(size=(2 * fields, 2 * modes)), rng.normal(size=(2 * modes,) * 2))


def packed(controller):
    return np.block([[controller.A, controller.B], [controller.C, controller.D]])


def knobs(parts):
    return {
        f"{key}.{port}".rstrip(".")
        for part in parts.values()
        for key, value in part.items()
        for port in (value if isinstance(value, dict) else [""])
        if key != "type"
    }


@pytest.mark.parametrize("seed", range(4))
def test_a_layout_and_a_pure_cascade_are_the_controller(seed):
    controller = random_controller(seed)
    A, C, D = (np.asarray(matrix) for matrix in (controller.A, controller.C, controller.D))
    for listed in (quantum.hardware(controller), assembled(D, *pure_cascade(A, C))):
        layout = Layout(listed)
        np.testing.assert_allclose(response(layout.controller(layout.given)), response(controller), atol=1e-8)
    assert all(part.get("pump", 0) < 1e-9 for part in listed.parts.values() if part["type"] == "coupling")


def test_the_examples_need_few_parts_and_no_unseen_knob():
    squeezer, cooler, blocker = (built_example(name)[0] for name in list(DESIGNS)[:3])
    assert [part["type"] for part in squeezer["parts"].values()] == ["beam_splitter", "cavity"]
    assert knobs(squeezer["parts"]) == {"angle", "mirrors.1", "mirrors.2"}
    assert knobs(blocker["parts"]) == {"mirrors.1", "mirrors.2"}
    assert len(cooler["parts"]) == 1 and len(knobs(cooler["parts"])) == 4
    for tables in (squeezer, cooler, blocker):
        assert not tables["bench"]["note"]
        assert all(found["slack"] < 1 for found in tables["bench"]["tolerances"]["ranges"].values())


@pytest.mark.parametrize("seed", range(6))
def test_phases_and_squeezing_that_the_cost_cannot_see_add_no_part(seed):
    design, result = stored("lossy-squeezer")
    rng, K = np.random.default_rng(seed), result.controller
    generator = rng.normal(size=(2, 2)) / 3
    basis = expm(symplectic_form(2) @ (generator + generator.T))
    vacuum = real_form(np.diag(np.exp([1j * rng.uniform(0, 6.3), 0])))
    inverse = np.linalg.inv(basis)
    A, B, C, D = (np.asarray(matrix) for matrix in (K.A, K.B, K.C, K.D))
    disguised = qjax.StateSpace(inverse @ A @ basis, inverse @ B @ vacuum, C @ basis, D @ vacuum)
    listed = bench.least_parts(replace(result, controller=disguised))
    assert knobs(listed.hardware.parts) == {"angle", "mirrors.1", "mirrors.2"} and not listed.note
    rebuilt = listed.hardware.network().system
    assert reference_cost(design.problem, rebuilt) == pytest.approx(float(result.cost), rel=1e-4)


def test_a_useless_cavity_goes_and_a_wider_share_drops_more():
    design, result = stored("mechanical-cooling")
    spare = quantum.cavity({"a": 0.0, "b": 1e6}, detuning=3e6).system  # in the beam that is dumped
    both = qjax.systems.series(result.controller, spare)
    assert len(bench.least_parts(result_of(design.problem.replace(modes=2), both)).hardware.parts) == 1
    coarse = bench.least_parts(result, 0.05)
    assert knobs(coarse.hardware.parts) == {"mirrors.1", "mirrors.2", "detuning"}
    assert 1e-4 < reference_cost(design.problem, coarse.controller) / result.cost - 1 < 0.05


def test_a_list_says_when_it_was_cut_short_or_could_not_be_certified(monkeypatch):
    _, result = stored("lossy-squeezer")
    doubted = bench.least_parts(replace(result, cost=2 * result.cost))
    assert doubted.note == parts_list.NOT_CERTIFIED and len(doubted.hardware.parts) == 5
    monkeypatch.setattr(judge, "WORK", 0)
    monkeypatch.setattr(judge, "LEAST_EVALUATIONS", 1)
    hurried = bench.least_parts(result)
    assert hurried.note == parts_list.CUT_SHORT and hurried.cost == pytest.approx(result.cost, rel=1e-4)
    assert "limit of work" in bench.tolerances(hurried).note


def with_costs(*costs, **tables):
    return qjax.files.build_design(example("mechanical-cooling") | {"cost": list(costs)} | tables).problem


COOL = {"goal": "occupation", "mode": "resonator"}
QUIET = {"goal": "quadrature_noise", "output": "resonator.push", "norm": "hinf"}
SENSE = {"goal": "force_noise", "mode": "resonator", "output": "controller.2", "band": ["0.9 MHz", "1.2 MHz"]}
SPREAD = {"objective": "worst", "samples": 3, "components.resonator.frequency": "2 %"}


@pytest.mark.parametrize(
    "problem",
    [
        lambda: with_costs(COOL, QUIET | {"factor": 0.5}),
        lambda: with_costs(SENSE),
        lambda: with_costs(COOL, spread=SPREAD),
        lambda: with_costs(COOL, QUIET | {"at_most": 0.1}),
        lambda: with_costs(COOL, controller={"modes": 1, "min_decay": "1 MHz", "stable": True}),
    ],
    ids=["sum", "force", "worst", "bound", "decay"],
)
def test_gradients_agree_with_differences(problem):
    K = packed(stored("mechanical-cooling")[1].controller)
    scales = np.r_[1e3, 1e3, np.ones(4)]
    step = 1e-6 * np.outer(scales, scales) * np.random.default_rng(0).normal(size=K.shape)
    judged = judge.Judge(problem())
    change = (judged.slope(K + step)[0] - judged.slope(K - step)[0]) / 2
    assert np.sum(judged.slope(K)[1] * step) == pytest.approx(change, rel=2e-3)


def test_a_missed_constraint_counts_as_no_design():
    K = packed(stored("mechanical-cooling")[1].controller)
    cost = DESIGNS["mechanical-cooling"]["cost"]
    assert judge.Judge(with_costs(COOL, COOL | {"at_most": 1.01 * cost})).cost(K) == pytest.approx(cost)
    assert judge.Judge(with_costs(COOL, COOL | {"at_most": 0.99 * cost})).cost(K) == np.inf
    assert judge.Judge(with_costs(COOL, controller={"modes": 1, "min_decay": "1 MHz"})).cost(K) == np.inf


def test_bad_input_is_named():
    _, result = stored("mechanical-cooling")
    for call, words in [
        (lambda: bench.least_parts(result.controller), "qjax.evaluate"),
        (lambda: bench.least_parts(result, 0), "between 0 and 1"),
        (lambda: bench.tolerances(result), "least_parts"),
    ]:
        with pytest.raises(qjax.InputError, match=words):
            call()
