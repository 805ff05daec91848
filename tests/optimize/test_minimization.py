"""Textbook functions, with minima in closed form."""

import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from qjax.optimize.minimization import minimize

STARTS = np.random.default_rng(0).uniform(-4, 4, size=(8, 2))
CURVATURES = np.array([1.0, 3.0])


def rosenbrock(a, point):
    return (a - point["x"]) ** 2 + 100 * (point["y"][0] - point["x"] ** 2) ** 2


def bowl(centre, x):
    return jnp.sum(CURVATURES * (x - centre) ** 2) / 2 - 3


def test_rosenbrock_on_a_pytree_has_its_minimum_and_that_minimums_derivative():
    def solve(a):
        return minimize(rosenbrock, a, {"x": STARTS[:, 0], "y": (STARTS[:, 1],)}).point

    point, slope = jax.jvp(solve, (1.5,), (1.0,))
    np.testing.assert_allclose(jax.tree.leaves(point), [1.5, 1.5**2], rtol=1e-10)
    np.testing.assert_allclose(jax.tree.leaves(slope), [1.0, 2 * 1.5], rtol=1e-7)


def test_the_best_of_several_minima_is_returned():
    def styblinski_tang(_, x):
        return jnp.sum(x**4 - 16 * x**2 + 5 * x) / 2

    found = minimize(styblinski_tang, (), STARTS)
    np.testing.assert_allclose(found.point, np.roots([4, 0, -32, 5]).min(), rtol=1e-10)
    assert found.converged and found.values.max() > found.value + 14


def test_a_symmetry_does_not_spoil_the_derivative():
    def hat(radius, x):
        return (jnp.sum(x**2) - radius**2) ** 2

    slope = jax.grad(lambda radius: jnp.linalg.norm(minimize(hat, radius, STARTS).point))(2.0)
    assert slope == pytest.approx(1.0, rel=1e-7)


def test_a_slope_into_the_edge_of_the_domain_stops_short_of_it_and_has_no_derivative():
    def ramp(edge, x):
        return jnp.where(x[0] > edge, x[0] - edge, jnp.inf)

    found, slopes = jax.jvp(lambda edge: minimize(ramp, edge, np.abs(STARTS[:, :1]) + 1), (0.5,), (1.0,))
    assert not found.converged and np.isnan(slopes.value)
    assert 1e-11 < found.value < 1e-6


@pytest.mark.parametrize(
    "optimizer",
    ["lbfgs", "descent", optax.polyak_sgd(), optax.MultiSteps(optax.sgd(0.2), 3)],
    ids=["lbfgs", "descent", "polyak", "multisteps"],
)
def test_each_kind_of_optimiser_descends_even_where_the_value_is_negative(optimizer):
    found = minimize(bowl, np.array([0.3, -0.7]), STARTS / 4, optimizer=optimizer)
    np.testing.assert_allclose(found.values, -3, atol=1e-6)


SHARDED = """
import jax, json
jax.config.update("jax_enable_x64", True)
from tests.optimize.test_minimization import STARTS, bowl, minimize
print(json.dumps(minimize(bowl, 0.5, STARTS).values.tolist()))
"""


def test_starts_that_do_not_divide_among_the_devices_all_arrive(request):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", SHARDED]
    done = subprocess.run(
        command, env=environment, cwd=request.config.rootpath, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(json.loads(done.stdout), [-3.0] * 8, atol=1e-12)
