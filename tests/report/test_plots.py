import numpy as np
import pytest
from matplotlib.figure import Figure

import qjax
from qjax import report
from qjax.files import load_design
from qjax.files.results import load_controller
from qjax.problem.judging import loops
from qjax.report.style import render
from tests.runs.helpers import read_json


@pytest.fixture
def ax():
    return Figure().add_subplot()


def curves(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def test_the_spectra_integrate_to_the_costs(ax, problem, unbroken):
    report.plot_response(ax, qjax.load_problem(problem), load_controller(unbroken), hertz=True)
    stored, drawn = read_json(unbroken / "result.json"), curves(ax)
    costs = {"closed loop": stored["cost"], "no controller": stored["baselines"]["open_loop"]["cost"]}
    for label, cost in costs.items():
        hertz, power = drawn[label]
        # Beyond the plot the spectrum is level on the left, and falls as 1/f² on the right.
        tails = power[0] * hertz[0] + power[-1] * hertz[-1]
        assert 2 * (np.trapezoid(power, hertz) + tails) == pytest.approx(cost, rel=0.01)


def test_the_loop_is_the_librarys_with_weights_and_feedthrough(ax):
    random = np.random.default_rng(0)

    def system(states, inputs, outputs):
        A, B, C, D = (random.normal(size=(r, c)) for r in (states, outputs) for c in (states, inputs))
        return qjax.StateSpace(A - 5 * np.eye(states), B, C, D)

    weights = {"input_weight": system(1, 2, 3), "output_weight": system(2, 2, 4)}
    problem, controller = qjax.Problem(system(3, 5, 4), 1, norm="hinf", **weights), system(2, 2, 2)
    report.plot_response(ax, problem, controller)
    omega, gain = next(curve for label, curve in curves(ax).items() if label.startswith("closed loop"))
    expected = loops.Loop.of(qjax.closed_loop(problem, controller)).response(omega)
    np.testing.assert_allclose(gain, np.linalg.norm(expected, 2, axis=(1, 2)), rtol=1e-10)


def test_a_narrow_resonance_keeps_its_peak(ax):
    damping = 1e-7
    plant = qjax.StateSpace(
        [[0, 1], [-1, -2 * damping]], [[0, 0, 0], [1, 0, 0]], np.eye(3, 2), np.zeros((3, 3))
    )
    report.plot_response(ax, qjax.Problem(plant, 1, norm="hinf"))
    assert curves(ax)["no controller"][1].max() == pytest.approx(1 / (2 * damping), rel=0.01)


def test_noise_is_in_decibels_against_vacuum(ax):
    plant = qjax.StateSpace.static(np.diag([0.5, 1.0, 1.0]))
    report.plot_noise(ax, qjax.Problem(plant, 1, norm="hinf"))
    np.testing.assert_allclose(curves(ax)["no controller"][1], 20 * np.log10(0.5))


def test_poles(ax, problem, unbroken):
    report.plot_poles(ax, load_design(problem).problem, load_controller(unbroken))
    drawn, certificate = curves(ax), read_json(unbroken / "result.json")["certificate"]
    assert drawn["closed loop"][0].max() == pytest.approx(certificate["abscissa"])
    np.testing.assert_allclose(np.abs(drawn["plant"]) / (2 * np.pi), [[5e3] * 2, [1e6] * 2])


def test_starts_and_baselines(problem):
    result = qjax.synthesize(qjax.load_problem(problem), starts=4)
    starts, baselines = Figure().subplots(2)
    report.plot_starts(starts, result)
    report.plot_baselines(baselines, result)
    np.testing.assert_array_equal(starts.lines[0].get_ydata(), np.sort(result.start_costs))
    labels = [label.get_text() for label in baselines.get_yticklabels()]
    bars = dict(zip(labels, (bar.get_width() for bar in baselines.patches), strict=True))
    assert bars["this design"] == result.cost and "lower bound" not in bars
    assert bars["homodyne of q + LQG"] == pytest.approx(float(qjax.homodyne_cost(result.problem)), rel=1e-9)


def test_convergence_has_gaps_where_there_is_no_cost(ax):
    report.plot_convergence(ax, [None, 3.0, 2.0])
    np.testing.assert_array_equal(curves(ax)["best start"], [[1, 2, 3], [np.nan, 3, 2]])


def row(cost, **swept):
    baselines = {"open_loop": 9.0, "best_homodyne": None, "lower_bound": None}
    return {key.replace("_", "."): value for key, value in swept.items()} | {"cost": cost} | baselines


def test_a_sweep_plots_the_best_seed_against_the_quantity(ax):
    costs = {("1 MHz", 0): 2.0, ("1 MHz", 1): 1.0, ("500 kHz", 0): None, ("500 kHz", 1): 3.0}
    report.plot_sweep(ax, [row(cost, solver_seed=seed, a_loss=loss) for (loss, seed), cost in costs.items()])
    np.testing.assert_allclose(curves(ax)["coherent"], [[0.5, 1], [3, 1]])
    np.testing.assert_allclose(curves(ax)["no controller"], [[0.5, 1], [9, 9]])
    assert ax.get_xlabel() == "a.loss (MHz)"


def test_a_sweeps_text_is_not_typeset():
    rows = [row(None, a_x=x, a_y=y) for x in (r"$\oops$", "b") for y in ("$^^$", "c")]
    svg = render(lambda ax: report.plot_sweep(ax, rows), "svg").decode()
    assert r"$\oops$" in svg and "$^^$" in svg
