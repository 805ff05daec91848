"""The whole of this package in one call, for a smooth function."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from qjax._jax.devices import visible_devices
from qjax.optimize.batches import plan_batches
from qjax.optimize.descent import Evaluation, begin_descent
from qjax.optimize.implicit import nan_unless, stationary_point
from qjax.optimize.newton import newton
from qjax.optimize.objective import Objective, Start, log_cost_evaluation, new_start
from qjax.optimize.optimizers import choose_optimizer
from qjax.optimize.rounds import run_round
from qjax.optimize.stragglers import drop_stragglers
from qjax.optimize.trees import flatten

FLOATS_PER_PARAMETER_PAIR = 4  # BFGS holds a few dense matrices


class Minimum(NamedTuple):
    point: Any
    value: Float[Array, ""]
    converged: Bool[Array, ""]
    values: Float[Array, " starts"]  # where each start ended


class _Smooth(Objective):
    function: Callable = eqx.field(static=True)

    def evaluate(self, data: Any, context: Any, point: Any, step: Array) -> Evaluation:
        evaluation = log_cost_evaluation(partial(self.function, data))(point, step)
        # Positive, rising with the value, and finite for any value.
        return evaluation._replace(cost=jnp.exp(jnp.arcsinh(evaluation.value)))


@partial(jax.jit, static_argnames=("function", "optimizer", "steps"))
def minimize(
    function: Callable, data: Any, points: Any, *, optimizer: Any = "bfgs", steps: int = 2_000
) -> Minimum:
    """The least `function(data, point)` that descent reaches from `points`, stacked on a leading axis.

    Tolerances suit a logarithm, or a function whose changes of 1e-13 are rounding. Where it is infinite, a
    point is not allowed. The point and value have derivatives in `data`, which are NaN unless it converged.
    """
    objective = _Smooth(choose_optimizer(optimizer, None, None, steps), function)
    fixed, points = jax.lax.stop_gradient((data, points))
    starts = _descend_from_all(objective, fixed, points, steps)

    values = jax.vmap(partial(function, fixed))(starts.kept)
    best = jax.tree.map(lambda leaf: leaf[jnp.argmin(starts.cost)], starts)
    flat, rebuild = ravel_pytree(best.kept)
    polished = newton(lambda flat: function(fixed, rebuild(flat)), flat, best.converged)
    converged = best.converged & polished.stationary

    trusted = jax.tree.map(partial(_with_slope, nan_unless(converged)), data)
    point = stationary_point(function, trusted, rebuild(polished.point), polished.hessian)
    return Minimum(point, function(trusted, point), converged, values)


def _descend_from_all(objective: Objective, data: Any, points: Any, steps: int) -> Start:
    count, size = jax.vmap(flatten)(points).shape
    batches = plan_batches(count, visible_devices(), FLOATS_PER_PARAMETER_PAIR * size**2 + 1)

    def begin(index: Array) -> Start:
        point = jax.tree.map(lambda leaf: leaf[index % count], points)
        start = new_start(begin_descent(point, flatten(point), objective.optimizer), None, point)
        return eqx.tree_at(lambda start: start.finished, start, index >= count)

    def one_round(starts: Start) -> Start:
        starts, _ = run_round(objective, batches, data, jnp.array(steps), starts)
        return drop_stragglers(objective, count, data, jnp.array(steps), starts)

    first = jax.vmap(begin)(jnp.arange(batches.padded))
    starts = jax.lax.while_loop(lambda starts: ~starts.finished.all(), one_round, first)
    return jax.tree.map(lambda leaf: leaf[:count], starts)


@jax.custom_jvp
def _with_slope(slope: Array, value: Array) -> Array:
    return value


_with_slope.defjvps(None, lambda tangent, _, slope, __: slope * tangent)
