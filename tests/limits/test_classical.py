import control
import numpy as np
import pytest

import qjax
from qjax.files import to_control
from qjax.limits.classical import lower_bound


def test_homodyne_feedback_on_the_atom(atom):
    assert float(qjax.homodyne_cost(atom)) == pytest.approx(4.846823, abs=5e-7)
    assert qjax.homodyne_cost(atom, np.pi / 2) > 100  # p carries no signal


def test_the_lower_bound_is_the_classical_h2_optimum(load):
    problem = load("unstable-oscillator-h2")
    # With u = w + v on the first field, the classical problem has inputs (w, v) and reads the second field.
    plant = to_control(problem.plant)
    B, D = plant.B[:, :8].copy(), plant.D[:, :8].copy()
    B[:, 4:6] += B[:, 6:8]
    D[:, 4:6] += D[:, 6:8]
    classical = control.ss(plant.A, B, plant.C, D)
    loop = classical.lft(control.h2syn(classical, 4, 2), 2, 4)
    assert float(qjax.lower_bound(problem)) == pytest.approx(control.norm(loop, 2) ** 2, rel=1e-8)


def test_baselines_of_a_hot_resonator(load, atom):
    problem = load("mechanical-cooling-h2")
    # 100 quanta from the bath, and 100 from the back-action of each of two beams.
    assert float(qjax.open_loop_cost(problem)) == pytest.approx(4 * 300 + 2, rel=1e-9)
    assert np.isnan(qjax.lower_bound(problem))  # control is free, so the problem is singular
    assert qjax.open_loop_cost(atom) == np.inf


def test_a_margin_of_stability_changes_no_baseline_in_any_units(load):
    problem = load("atom-cavity-h2-si")
    damped = problem.plant.A - 1e7 * np.eye(2)
    problem = problem.replace(
        plant=qjax.StateSpace(damped, problem.plant.B, problem.plant.C, problem.plant.D)
    )
    for baseline in (qjax.open_loop_cost, qjax.homodyne_cost, lower_bound):
        plain = float(baseline(problem))
        assert 1e7 < plain < np.inf and float(baseline(problem.replace(min_decay=1e3))) == pytest.approx(
            plain
        )
