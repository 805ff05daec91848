"""Derivatives of an optimum, by the envelope and implicit function theorems.

The search itself is never differentiated. Whichever method found the controller, the rules below write it
as (D, M, R), confirm by Newton's method that a minimum lies there, and differentiate the condition that
the gradient vanishes. Where they cannot confirm it, the derivative is NaN.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from qjax.synthesis.basis import canonical
from qjax.synthesis.costs import exact_costs
from qjax.synthesis.descent import choose
from qjax.synthesis.direct import objective
from qjax.synthesis.focus import fixed_grid, is_smoothed, pole_grid
from qjax.synthesis.parameters import ControllerParameters
from qjax.synthesis.problem import Problem
from qjax.synthesis.result import Result, Status
from qjax.synthesis.task import Task, in_time_unit, make_task
from qjax.systems import StateSpace

SHARPNESS = {"h2": 1e5, "hinf": 2048.0}
POINTS_PER_POLE = 64  # resolves a peak of that sharpness
FLAT = 1e-10  # curvature below this share of the largest is a symmetry, such as the state basis
NEWTON_STEPS = 40

Data = tuple[Problem, StateSpace | None]


class Minimum(NamedTuple):
    parameters: ControllerParameters
    omega: Float[Array, "plants f"]
    hessian: Float[Array, "p p"]
    confirmed: Bool[Array, ""]
    vanishes: Bool[Array, ""]  # the cost is zero to rounding error


def with_derivatives(result: Result, problem: Problem, plants: StateSpace | None, worst: bool) -> Result:
    """`result`, found on frozen data, made a differentiable function of `problem` and `plants`."""
    found = (result.cost, result.controller, result.certificate.plant_costs)
    cost, controller, plant_costs = _optimum(
        worst, (problem.replace(description=""), plants), found, result.status
    )
    # The rest depends on the path of the search, so asking for its derivative must not give a quiet zero.
    before, starts, rate, abscissa = _underivable(
        cost,
        (
            result.cost_before_rounding,
            result.start_costs,
            result.certificate.rate,
            result.certificate.abscissa,
        ),
    )
    certificate = replace(
        result.certificate, cost=cost, plant_costs=plant_costs, rate=rate, abscissa=abscissa
    )
    return replace(
        result,
        cost=cost,
        controller=controller,
        certificate=certificate,
        cost_before_rounding=before,
        start_costs=starts,
        problem=problem,
    )


@jax.custom_jvp
def _underivable(cost: Array, values: tuple) -> tuple:
    return values


@_underivable.defjvp
def _underivable_jvp(primals: tuple, tangents: tuple) -> tuple:
    return _underivable(*primals), tuple(jnp.full_like(value, jnp.nan) * tangents[0] for value in primals[1])


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _optimum(worst: bool, data: Data, found: tuple, status: Array) -> tuple:
    return found


@_optimum.defjvp
def _optimum_jvp(worst: bool, primals: tuple, tangents: tuple) -> tuple:
    (data, found, status), values = primals, _optimum(worst, *primals)
    minimum = _confirm(worst, jax.lax.stop_gradient(data), found[1], status)
    # Three calls, so that reverse mode drops the ones whose outputs the loss does not use.
    return values, (
        _cost_tangent(worst, data, tangents[0], minimum, values[0]),
        _controller_tangent(worst, data, tangents[0], minimum),
        _plant_costs_tangent(worst, data, tangents[0], minimum),
    )


def _smooth(worst: bool, data: Data, parameters: ControllerParameters, omega: Array) -> Float[Array, ""]:
    return objective(make_task(*data, worst), parameters, omega, jnp.array(SHARPNESS[data[0].norm]))


@partial(jax.jit, static_argnames="worst")
def _cost_tangent(worst: bool, data: Data, tangent: Data, minimum: Minimum, cost: Array) -> Array:
    """The envelope theorem: the controller's own change does not matter to first order."""
    parameters = _moving(worst, data, minimum)

    def log_cost(data: Data) -> Array:
        return _smooth(worst, data, parameters, minimum.omega)

    slopes = jax.tree.map(
        lambda leaf: jnp.where(minimum.vanishes, 0.0, cost * leaf), jax.grad(log_cost)(data)
    )
    return jnp.sum(
        _valid(minimum.confirmed | minimum.vanishes) * ravel_pytree(slopes)[0] * ravel_pytree(tangent)[0]
    )


@partial(jax.jit, static_argnames="worst")
def _controller_tangent(worst: bool, data: Data, tangent: Data, minimum: Minimum) -> StateSpace:
    def controller(task: Task, parameters: ControllerParameters) -> StateSpace:
        return in_time_unit(canonical(task.problem, parameters.controller(task.problem)), 1 / task.rate)

    return _total_tangent(controller, worst, data, tangent, minimum)


@partial(jax.jit, static_argnames="worst")
def _plant_costs_tangent(worst: bool, data: Data, tangent: Data, minimum: Minimum) -> Array:
    def costs(task: Task, parameters: ControllerParameters) -> Array:
        return task.user_cost(exact_costs(task, parameters.controller(task.problem)))

    return _total_tangent(costs, worst, data, tangent, minimum)


def _total_tangent(function: Callable, worst: bool, data: Data, tangent: Data, minimum: Minimum) -> Any:
    change = jax.jvp(
        lambda data: function(make_task(*data, worst), _moving(worst, data, minimum)), (data,), (tangent,)
    )[1]
    return jax.tree.map(lambda leaf: leaf * _valid(minimum.confirmed & ~minimum.vanishes), change)


def _valid(condition: Array) -> Array:
    return jnp.where(condition, 1.0, jnp.nan)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _moving(worst: bool, data: Data, minimum: Minimum) -> ControllerParameters:
    """The minimum's parameters as a function of the data."""
    return minimum.parameters


@_moving.defjvp
def _moving_jvp(worst: bool, primals: tuple, tangents: tuple) -> tuple:
    data, minimum = primals
    parameters = _moving(worst, data, minimum)
    pull = jax.jvp(
        lambda data: jax.grad(_smooth, 2)(worst, data, parameters, minimum.omega), (data,), tangents[:1]
    )[1]
    flat, rebuild = ravel_pytree(pull)
    # The stored Hessian does not follow the data, so a second derivative of the controller is marked unknown.
    (hessian,) = _underivable(jnp.sum(ravel_pytree(data)[0]), (minimum.hessian,))
    return parameters, rebuild(-jnp.linalg.pinv(hessian, rtol=FLAT, hermitian=True) @ flat)


@partial(jax.jit, static_argnames="worst")
def _confirm(worst: bool, data: Data, controller: StateSpace, status: Array) -> Minimum:
    task = make_task(*data, worst)
    controller = in_time_unit(controller, task.rate)
    omega, sharpness = _dense_grid(task, controller), jnp.array(SHARPNESS[task.problem.norm])
    start, rebuild = ravel_pytree(ControllerParameters.from_controller(task.problem, controller))
    success = status == Status.SUCCESS

    def value(flat: Array) -> Array:
        return objective(task, rebuild(flat), omega, sharpness)

    flat, hessian, stationary, first, last = _newton(value, start, success)
    close = first - last < (3e-2 if is_smoothed(task) else 1e-3)
    vanishes = success & (first < jnp.log(100 * task.negligible_cost))
    return Minimum(rebuild(flat), omega, hessian, success & stationary & close, vanishes)


def _dense_grid(task: Task, controller: StateSpace) -> Float[Array, "plants f"]:
    A = task.loops(controller).A
    if task.problem.norm == "h2":
        return jnp.zeros((len(A), 0))
    offsets = np.tan(np.pi / 2 * (np.arange(POINTS_PER_POLE) + 0.5) / POINTS_PER_POLE)
    return jax.vmap(lambda A: jnp.r_[fixed_grid(POINTS_PER_POLE), pole_grid(A, offsets)])(A)


class _Iterate(NamedTuple):
    point: Array
    value: Array
    hessian: Array
    step: Array
    decrement: Array
    convex: Array


def _newton(value: Callable, start: Array, wanted: Array) -> tuple[Array, ...]:
    """Damped Newton on the absolute Hessian: the point, its Hessian, whether it is a minimum, and two values."""

    def expand(point: Array) -> _Iterate:
        (height, gradient), along = jax.linearize(jax.value_and_grad(value), point)
        hessian = jax.vmap(along)(jnp.eye(len(point)))[1]
        curvatures, axes = jnp.linalg.eigh(hessian) if len(point) else (point, hessian)
        largest, slopes = jnp.abs(curvatures).max(initial=0.0), gradient @ axes
        # Off the minimum a symmetry shows a curvature as large as the gradient, hence that much damping.
        size = jnp.linalg.norm(gradient)
        step = -slopes / (jnp.abs(curvatures) + FLAT * largest + size / (1 + jnp.linalg.norm(point)) + 1e-300)
        return _Iterate(
            point, height, hessian, axes @ step, -slopes @ step, (curvatures >= -1e-6 * largest).all()
        )

    def improve(carry: tuple[_Iterate, Array, Array, Array]) -> tuple[_Iterate, Array, Array, Array]:
        best, length, first, count = carry
        trial = expand(best.point + length * best.step)
        better = trial.value <= best.value + 1e-12
        first = jnp.where(count == 0, trial.value, first)
        return (
            choose(better, trial, best),
            jnp.where(better, jnp.minimum(1.0, 3 * length), length / 4),
            first,
            count + 1,
        )

    far = jnp.array(jnp.inf, float)
    blank = _Iterate(start, far, jnp.eye(len(start)), jnp.zeros_like(start), far, jnp.array(False))
    best, _, first, _ = jax.lax.while_loop(
        lambda c: wanted & (c[0].decrement > 1e-22) & (c[3] < NEWTON_STEPS),
        improve,
        (blank, jnp.ones(()), far, 0),
    )
    return best.point, best.hessian, (best.decrement < 1e-13) & best.convex, first, best.value
