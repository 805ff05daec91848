import numpy as np
import pytest

import qjax
from qjax import InputError, Problem, StateSpace, Status
from qjax.synthesis import Obstacle, Settings

ROTATION = np.array([[0.0, 1], [-1, 0]])


def changed(problem, **matrices):
    plant = {name: getattr(problem.plant, name) for name in "ABCD"}
    return problem.replace(plant=StateSpace(**plant | matrices))


def test_the_no_go_class_is_refused_with_its_reason(load):
    result = qjax.synthesize(load("no-go"))
    assert result.status == Status.IMPOSSIBLE and not result.certified
    assert "(J,J)-unitary" in str(result)


def test_a_little_loss_leaves_the_no_go_class(load):
    problem = load("no-go")
    assert qjax.diagnose(changed(problem, A=problem.plant.A - 1e-7 * np.eye(2))).obstacle == Obstacle.NONE


@pytest.mark.parametrize("rate", [1e-6, 1.0, 1e10])
def test_a_mode_out_of_reach_is_named(atom, rate):
    A, plant = rate * (0.5 * np.eye(2) + 3 * ROTATION), atom.plant
    undriven = qjax.synthesize(changed(atom, A=A, B=plant.B.at[:, -4:].set(0)))
    unseen = qjax.synthesize(changed(atom, A=A, C=plant.C.at[-4:].set(0)))
    assert undriven.status == unseen.status == Status.IMPOSSIBLE
    assert "not stabilisable" in undriven.message and "not detectable" in unseen.message
    assert f"{0.5 * rate:.6g} ± {3 * rate:.6g}i" in undriven.message


def test_a_stable_mode_out_of_reach_is_no_obstacle(atom):
    problem = changed(atom, A=-1e-9 * np.eye(2) + ROTATION, B=atom.plant.B.at[:, -4:].set(0))
    assert qjax.diagnose(problem).obstacle == Obstacle.NONE


def test_a_feedthrough_that_cannot_vanish_is_bad_input(atom):
    leaky = changed(atom, D=atom.plant.D.at[0, 3].set(1e-6))
    for problem in (leaky, leaky.replace(feedthrough="free")):
        with pytest.raises(InputError, match="H2 cost is infinite"):
            qjax.synthesize(problem)


def test_an_ill_posed_loop_is_bad_input(atom):
    with pytest.raises(InputError, match="ill-posed"):
        qjax.synthesize(changed(atom, D=atom.plant.D.at[-2:, -2:].set(np.eye(2))))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"modes": -1}, "modes must be a whole number"),
        ({"controller_fields": 1.5}, "whole number"),
        ({"controller_fields": 3, "feedthrough": "free"}, "Count fields"),
        ({"feedthrough": 2 * np.eye(4)}, "orthogonal and symplectic"),
        ({"feedthrough": np.eye(2)}, "must have shape"),
        ({"max_rate": 0.0}, "positive and finite"),
        ({"norm": "h3"}, "norm must be"),
        ({"input_weight": np.eye(3)}, "must have 6 outputs"),
        ({"output_weight": np.full((1, 2), np.nan)}, "NaN"),
        ({"output_weight": np.full((1, 2), 1j)}, "must be real"),
    ],
)
def test_a_bad_problem_is_named(atom, changes, message):
    with pytest.raises(InputError, match=message):
        atom.replace(**changes)


def test_an_unstable_weight_is_named(atom):
    with pytest.raises(InputError, match="output_weight is not stable"):
        Problem(atom.plant, 2, output_weight=StateSpace([[0.0]], [[1.0, 0]], [[1.0]], [[0.0, 0]]))


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "best"},
        {"starts": 0},
        {"starts": 10**9},
        {"seed": -1},
        {"learning_rate": 0.1},
        {"optimizer": 3},
    ],
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Settings(**settings)


def test_bad_arguments_to_synthesis_are_named(atom):
    with pytest.raises(InputError, match="no setting 'step'"):
        qjax.synthesize(atom, step=3)
    with pytest.raises(InputError, match="must be realizable"):
        qjax.synthesize(atom, warm_start=StateSpace(-np.eye(2), np.ones((2, 4)), np.ones((4, 2)), np.eye(4)))
    with pytest.raises(InputError, match='needs method "direct"'):
        qjax.synthesize_robust(atom, [atom.plant], method="penalty")
    with pytest.raises(InputError, match="shapes of problem.plant"):
        qjax.synthesize_robust(atom, [atom.plant[:2, :]])
