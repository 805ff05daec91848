import jax.numpy as jnp
import numpy as np

from qjax.optimize.objective import log_cost_evaluation
from qjax.optimize.trees import flatten
from qjax.problem.parameters import ControllerParameters, Variables
from qjax.synthesis.methods.frame import in_frame, no_step, rate_frame


def random_point(random):
    M, R = random.normal(size=(2, 4)), random.normal(size=(4, 4))
    return Variables(ControllerParameters(jnp.eye(2), jnp.array(M), jnp.array(R + R.T)), jnp.array([0.3]))


def bumpy(point):
    D, M, R = point.controller.D, point.controller.M, point.controller.R
    return jnp.sum(jnp.sin(D @ M @ (R + R.T))) * point.knobs[0]


def test_the_gradient_in_a_frame_is_that_of_finite_differences():
    random = np.random.default_rng(0)
    point = random_point(random)
    evaluate = in_frame(log_cost_evaluation(bumpy), rate_frame(point.controller))
    step, direction = 0.1 * random.normal(size=(2, len(no_step(point))))
    above, below = (evaluate(point, step + sign * 1e-6 * direction).value for sign in (1, -1))
    np.testing.assert_allclose(evaluate(point, step).gradient @ direction, (above - below) / 2e-6, rtol=1e-6)


def test_a_step_in_the_plain_frame_keeps_its_length_and_the_symmetry_of_R():
    random = np.random.default_rng(1)
    point = random_point(random)
    step = random.normal(size=4 + 8 + 10 + 1)
    moved = in_frame(log_cost_evaluation(bumpy), jnp.eye(4))(point, step).point
    np.testing.assert_allclose(np.linalg.norm(flatten(moved) - flatten(point)), np.linalg.norm(step))
    np.testing.assert_array_equal(moved.controller.R, moved.controller.R.T)
