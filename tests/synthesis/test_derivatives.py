"""Implicit derivatives against central differences of problems solved again."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qjax
from qjax import Status
from tests.designs import slow

pytestmark = pytest.mark.xdist_group("solves")  # one worker, so that nothing compiles twice

OMEGA = np.array([0.0, 0.1, 0.5, 2.0])


def difference(function, step):
    return jax.tree.map(lambda a, b: (a - b) / (2 * step), function(step), function(-step))


def error(actual, expected):
    return np.abs(actual - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("method", ["direct", *slow("penalty", "projection")])
def test_h2_cost_and_controller(atom, nudged, method):
    def solve(t):
        result = qjax.synthesize(nudged(atom, t), method, 8)
        return result.cost, qjax.frequency_response(result.controller, OMEGA), result.controller.B

    actual, expected = jax.jvp(solve, (0.0,), (1.0,))[1], difference(solve, 3e-4)
    assert error(actual[0], expected[0]) < 1e-5
    assert error(actual[1], expected[1]) < 1e-4
    assert error(actual[2], expected[2]) < 1e-4


@pytest.mark.parametrize("method", ["direct", *slow("penalty", "projection")])
def test_hinf_cost_with_equal_peaks_and_repeated_singular_values(cavities, method):
    def solve(t, method):
        plant, weight = cavities.plant, cavities.output_weight
        plant = qjax.StateSpace(plant.A - 0.2 * t * np.diag([1.0, 1, 0, 0]), plant.B, plant.C, plant.D)
        weight = qjax.StateSpace(weight.A * (1 + t), weight.B, weight.C, weight.D)
        return qjax.synthesize(cavities.replace(plant=plant, output_weight=weight), method, 8).cost

    assert error(jax.grad(solve)(0.0, method), difference(lambda t: solve(t, "direct"), 1e-2)) < 1e-2


@pytest.mark.slow
def test_an_active_rate_bound(atom, nudged):
    def solve(t):
        return qjax.synthesize(nudged(atom, t).replace(max_rate=0.2 + t), starts=8).cost

    assert error(jax.grad(solve)(0.0), difference(solve, 1e-5)) < 1e-5


@pytest.mark.slow
def test_one_bad_lane_of_a_jitted_batch_leaves_the_others(atom, nudged):
    def loss(t, drive):
        problem = nudged(atom, t)
        plant = problem.plant
        plant = qjax.StateSpace(
            plant.A + 0.01 * np.eye(2), plant.B.at[:, -4:].multiply(drive), plant.C, plant.D
        )
        result = qjax.synthesize(problem.replace(plant=plant), starts=8)
        return result.cost + jnp.sum(result.controller.A**2), result.status

    batched = jax.jit(jax.vmap(jax.grad(loss, has_aux=True)))
    slopes, statuses = batched(jnp.zeros(3), jnp.array([1.0, 0.0, jnp.nan]))
    assert statuses.tolist() == [Status.SUCCESS, Status.IMPOSSIBLE, Status.INVALID]
    assert np.isnan(slopes[1:]).all()
    assert error(slopes[0], difference(lambda t: loss(t, 1.0)[0], 1e-4)) < 1e-5


@pytest.mark.slow
def test_the_optimal_cost_has_a_second_derivative(atom, nudged):
    def solve(t):
        return qjax.synthesize(nudged(atom, t), starts=8).cost

    expected = (solve(1e-3) - 2 * solve(0.0) + solve(-1e-3)) / 1e-6
    assert error(jax.jvp(lambda t: jax.jvp(solve, (t,), (1.0,))[1], (0.0,), (1.0,))[1], expected) < 1e-4


def test_a_search_that_stopped_early_has_no_derivative(atom, nudged):
    def solve(t):
        result = qjax.synthesize(nudged(atom, t), starts=8, steps=5)
        return result.cost, result.controller.A

    values, slopes = jax.jvp(solve, (0.0,), (1.0,))
    assert np.isfinite(values[0]) and all(np.isnan(slope).all() for slope in slopes)
