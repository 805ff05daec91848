"""Derivatives of an optimum, by the envelope and implicit function theorems.

The search itself is never differentiated. Whichever method found the controller, the rules below write it
as (D, M, R), confirm by Newton's method that it is stationary, and differentiate the condition that
the gradient vanishes. Where they cannot confirm it, the derivative is NaN.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from qjax._jax.compilation import evictable_jit
from qjax.optimize.implicit import nan_unless, stationary_point, underivable
from qjax.optimize.newton import newton
from qjax.problem.judging.costs import exact_costs
from qjax.problem.parameters import ControllerParameters, Variables
from qjax.problem.scaling import ScaledProblem, in_time_unit, scale
from qjax.problem.statement import Problem
from qjax.problem.tuning import Values
from qjax.synthesis.basis import canonical
from qjax.synthesis.finish import ZERO_ALLOWANCE
from qjax.synthesis.messages import Status
from qjax.synthesis.methods.direct import loops_at, objective
from qjax.synthesis.methods.smoothing import fixed_grid, pole_grid
from qjax.synthesis.result import Result
from qjax.systems import StateSpace

SHARPNESS = {"h2": 1e5, "hinf": 2048.0}
POINTS_PER_POLE = 64  # resolves a peak of that sharpness
# The most that Newton's method may lower the log cost, if it has found the same minimum. A smoothed cost
# has a blunter minimum than the search had.
NEAR, NEAR_IF_SMOOTHED = 1e-3, 3e-2


class Optimum(NamedTuple):
    """The parts of a result that have derivatives."""

    cost: Float[Array, ""]
    controller: StateSpace
    tuned: Values
    plant_costs: Float[Array, " plants"]


class Minimum(NamedTuple):
    variables: Variables
    omega: Float[Array, "plants f"]
    hessian: Float[Array, "p p"]
    confirmed: Bool[Array, ""]
    vanishes: Bool[Array, ""]  # the cost is zero to rounding error


def with_derivatives(result: Result, problem: Problem) -> Result:
    """`result`, found on frozen data, made a differentiable function of `problem`."""
    found = Optimum(result.cost, result.controller, result.tuned, result.certificate.plant_costs)
    cost, controller, tuned, plant_costs = _optimum(problem.replace(description=""), found, result.status)
    # The rest depends on the path of the search.
    checked = result.certificate
    rest = result.cost_before_rounding, result.start_costs, checked.rate, checked.abscissa
    before, starts, rate, abscissa = underivable(cost, rest)
    return replace(
        result,
        cost=cost,
        controller=controller,
        tuned=tuned,
        certificate=replace(checked, cost=cost, plant_costs=plant_costs, rate=rate, abscissa=abscissa),
        cost_before_rounding=before,
        start_costs=starts,
        problem=problem.at(tuned),
    )


@jax.custom_jvp
def _optimum(problem: Problem, found: Optimum, status: Array) -> Optimum:
    return found


@_optimum.defjvp
def _optimum_jvp(primals: tuple, tangents: tuple) -> tuple[Optimum, Optimum]:
    (problem, found, status), optimum = primals, _optimum(*primals)
    minimum = _confirm(*jax.lax.stop_gradient((problem, found)), status)
    change = problem, tangents[0], minimum
    cost = _cost_tangent(*change, optimum.cost)
    tuned = {} if problem.tuning is None else _total_tangent(_tuned, *change)
    plant_costs = cost[None] if problem.samples is None else _total_tangent(_plant_costs, *change)
    return optimum, Optimum(cost, _total_tangent(_controller, *change), tuned, plant_costs)


def _smooth(data: tuple[Problem, Array], variables: Variables) -> Float[Array, ""]:
    problem, omega = data
    return objective(scale(problem), variables, omega, jnp.array(SHARPNESS[problem.norm]))


def _moving(problem: Problem, minimum: Minimum) -> Variables:
    """The minimum's variables as a function of the problem."""
    return stationary_point(_smooth, (problem, minimum.omega), minimum.variables, minimum.hessian)


@evictable_jit
def _cost_tangent(problem: Problem, tangent: Problem, minimum: Minimum, cost: Array) -> Array:
    """The envelope theorem: the variables' own change does not matter to first order."""
    variables = _moving(problem, minimum)
    slopes = eqx.filter_grad(lambda problem: _smooth((problem, minimum.omega), variables))(problem)
    valid = nan_unless(minimum.confirmed | minimum.vanishes)

    def share(slope: Array | None, change: Array) -> Array | None:
        if slope is None:
            return None
        return jnp.sum(valid * jnp.where(minimum.vanishes, 0.0, cost * slope) * change).real

    shares = jax.tree.leaves(jax.tree.map(share, slopes, tangent, is_leaf=lambda leaf: leaf is None))
    return jnp.stack(shares).sum()


def _controller(scaled: ScaledProblem, variables: Variables) -> StateSpace:
    controller = canonical(scaled.problem, variables.controller.controller(scaled.problem))
    return in_time_unit(controller, 1 / scaled.rate)


def _tuned(scaled: ScaledProblem, variables: Variables) -> Values:
    assert scaled.tuning is not None and variables.knobs is not None
    return scaled.tuning.values(variables.knobs)


def _plant_costs(scaled: ScaledProblem, variables: Variables) -> Array:
    controller = variables.controller.controller(scaled.problem)
    return scaled.user_cost(exact_costs(scaled.at(variables.knobs), controller))


# The checkpoint leaves all the work to the backward pass, which skips it if the loss uses only the cost.
@partial(evictable_jit, static_argnums=0)
@partial(jax.checkpoint, static_argnums=0)
def _total_tangent(function: Callable, problem: Problem, tangent: Problem, minimum: Minimum) -> Any:
    def at_minimum(problem: Problem) -> Any:
        return function(scale(problem), _moving(problem, minimum))

    valid = nan_unless(minimum.confirmed & ~minimum.vanishes)
    return jax.tree.map(lambda leaf: leaf * valid, jax.jvp(at_minimum, (problem,), (tangent,))[1])


@evictable_jit
def _confirm(problem: Problem, found: Optimum, status: Array) -> Minimum:
    scaled, success = scale(problem), status == Status.SUCCESS
    controller = in_time_unit(found.controller, scaled.rate)
    parameters = ControllerParameters.from_controller(scaled.problem, controller, slack=0.0)
    variables = Variables(parameters, None if scaled.tuning is None else scaled.tuning.positions(found.tuned))
    omega, sharpness = _dense_grid(scaled, variables), jnp.array(SHARPNESS[problem.norm])
    start, rebuild = ravel_pytree(variables)

    end = newton(lambda flat: objective(scaled, rebuild(flat), omega, sharpness), start, success)
    close = end.first_value - end.value < (NEAR_IF_SMOOTHED if scaled.is_smoothed else NEAR)
    vanishes = success & (end.first_value < jnp.log(ZERO_ALLOWANCE * scaled.negligible_cost))
    return Minimum(rebuild(end.point), omega, end.hessian, success & end.stationary & close, vanishes)


def _dense_grid(scaled: ScaledProblem, variables: Variables) -> Float[Array, "plants f"]:
    A = loops_at(scaled, variables).A
    if scaled.problem.norm == "h2":
        return jnp.zeros((len(A), 0))
    offsets = np.tan(np.pi / 2 * (np.arange(POINTS_PER_POLE) + 0.5) / POINTS_PER_POLE)
    return jax.vmap(lambda A: jnp.r_[fixed_grid(POINTS_PER_POLE), pole_grid(A, offsets)])(A)
