import jax
import numpy as np
import pytest

from qjax import ControllerParameters, quantum
from tests.designs import response


@pytest.mark.parametrize("seed", range(3))
def test_any_parameters_give_a_controller_of_the_asked_form(atom, seed):
    rng, problem = (
        np.random.default_rng(seed),
        atom.replace(modes=2, feedthrough="free", passive=True, max_rate=3.0),
    )
    parameters = ControllerParameters(*(3 * rng.normal(size=(4, 4)) for _ in range(3)))
    controller = jax.jit(ControllerParameters.controller)(parameters, problem)
    assert quantum.check_realizable(controller).passive
    _, M, R = quantum.oscillator_parameters(controller)
    assert max(np.linalg.norm(2 * M, 2) ** 2, np.linalg.norm(2 * R, 2)) <= 3.0
    again = ControllerParameters.from_controller(problem, controller).controller(problem)
    np.testing.assert_allclose(response(again), response(controller), atol=1e-5)
