"""Derivatives of an optimum, by the envelope and implicit function theorems.

The search itself is never differentiated. Whichever method found the controller, the rules below write it
as (D, M, R), confirm by Newton's method that it is stationary, and differentiate the condition that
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

from qjax._jax.compilation import evictable_jit
from qjax.optimize.implicit import nan_unless, stationary_point, underivable
from qjax.optimize.newton import newton
from qjax.problem.costs import exact_costs
from qjax.problem.parameters import ControllerParameters
from qjax.problem.scaling import ScaledProblem, in_time_unit, scale
from qjax.problem.statement import Problem
from qjax.synthesis.basis import canonical
from qjax.synthesis.finish import ZERO_ALLOWANCE
from qjax.synthesis.methods.direct import objective
from qjax.synthesis.methods.smoothing import fixed_grid, pole_grid
from qjax.synthesis.result import Result, Status
from qjax.systems import StateSpace

SHARPNESS = {"h2": 1e5, "hinf": 2048.0}
POINTS_PER_POLE = 64  # resolves a peak of that sharpness
# The most that Newton's method may lower the log cost, if it has found the same minimum. A smoothed cost
# has a blunter minimum than the search had.
NEAR, NEAR_IF_SMOOTHED = 1e-3, 3e-2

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
    before, starts, rate, abscissa = underivable(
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


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _optimum(worst: bool, data: Data, found: tuple, status: Array) -> tuple:
    return found


@_optimum.defjvp
def _optimum_jvp(worst: bool, primals: tuple, tangents: tuple) -> tuple:
    (data, found, status), values = primals, _optimum(worst, *primals)
    minimum = _confirm(worst, jax.lax.stop_gradient(data), found[1], status)
    cost = _cost_tangent(worst, data, tangents[0], minimum, values[0])
    plant_costs = (
        cost[None] if data[1] is None else _total_tangent(_plant_costs, worst, data, tangents[0], minimum)
    )
    return values, (cost, _total_tangent(_controller, worst, data, tangents[0], minimum), plant_costs)


def _smooth(worst: bool, data: Data, parameters: ControllerParameters, omega: Array) -> Float[Array, ""]:
    return objective(scale(*data, worst), parameters, omega, jnp.array(SHARPNESS[data[0].norm]))


@partial(evictable_jit, static_argnames="worst")
def _cost_tangent(worst: bool, data: Data, tangent: Data, minimum: Minimum, cost: Array) -> Array:
    """The envelope theorem: the controller's own change does not matter to first order."""
    parameters = _moving(worst, data, minimum)

    def log_cost(data: Data) -> Array:
        return _smooth(worst, data, parameters, minimum.omega)

    slopes = jax.tree.map(
        lambda leaf: jnp.where(minimum.vanishes, 0.0, cost * leaf), jax.grad(log_cost)(data)
    )
    return jnp.sum(
        nan_unless(minimum.confirmed | minimum.vanishes) * ravel_pytree(slopes)[0] * ravel_pytree(tangent)[0]
    )


def _controller(scaled: ScaledProblem, parameters: ControllerParameters) -> StateSpace:
    return in_time_unit(canonical(scaled.problem, parameters.controller(scaled.problem)), 1 / scaled.rate)


def _plant_costs(scaled: ScaledProblem, parameters: ControllerParameters) -> Array:
    return scaled.user_cost(exact_costs(scaled, parameters.controller(scaled.problem)))


# The checkpoint leaves all the work to the backward pass, which skips it if the loss uses only the cost.
@partial(evictable_jit, static_argnums=(0, 1))
@partial(jax.checkpoint, static_argnums=(0, 1))
def _total_tangent(function: Callable, worst: bool, data: Data, tangent: Data, minimum: Minimum) -> Any:
    def at_minimum(data: Data) -> Any:
        return function(scale(*data, worst), _moving(worst, data, minimum))

    valid = nan_unless(minimum.confirmed & ~minimum.vanishes)
    return jax.tree.map(lambda leaf: leaf * valid, jax.jvp(at_minimum, (data,), (tangent,))[1])


def _moving(worst: bool, data: Data, minimum: Minimum) -> ControllerParameters:
    """The minimum's parameters as a function of the data."""

    def smooth(data: tuple[Data, Array], parameters: ControllerParameters) -> Array:
        return _smooth(worst, data[0], parameters, data[1])

    return stationary_point(smooth, (data, minimum.omega), minimum.parameters, minimum.hessian)


@partial(evictable_jit, static_argnames="worst")
def _confirm(worst: bool, data: Data, controller: StateSpace, status: Array) -> Minimum:
    scaled = scale(*data, worst)
    controller = in_time_unit(controller, scaled.rate)
    omega, sharpness = _dense_grid(scaled, controller), jnp.array(SHARPNESS[scaled.problem.norm])
    start, rebuild = ravel_pytree(ControllerParameters.from_controller(scaled.problem, controller, slack=0.0))
    success = status == Status.SUCCESS

    def value(flat: Array) -> Array:
        return objective(scaled, rebuild(flat), omega, sharpness)

    flat, hessian, stationary, first, last = newton(value, start, success)
    close = first - last < (NEAR_IF_SMOOTHED if scaled.is_smoothed else NEAR)
    vanishes = success & (first < jnp.log(ZERO_ALLOWANCE * scaled.negligible_cost))
    return Minimum(rebuild(flat), omega, hessian, success & stationary & close, vanishes)


def _dense_grid(scaled: ScaledProblem, controller: StateSpace) -> Float[Array, "plants f"]:
    A = scaled.loops(controller).A
    if scaled.problem.norm == "h2":
        return jnp.zeros((len(A), 0))
    offsets = np.tan(np.pi / 2 * (np.arange(POINTS_PER_POLE) + 0.5) / POINTS_PER_POLE)
    return jax.vmap(lambda A: jnp.r_[fixed_grid(POINTS_PER_POLE), pole_grid(A, offsets)])(A)
