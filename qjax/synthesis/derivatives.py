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
from qjax.problem.judging.costs import part_costs
from qjax.problem.judging.exact import gathered
from qjax.problem.parameters import ControllerParameters, Variables
from qjax.problem.scaling import ScaledProblem, in_time_unit, scale
from qjax.problem.statement import Problem
from qjax.problem.tuning import Values
from qjax.synthesis.basis import canonical
from qjax.synthesis.finish import ZERO_ALLOWANCE
from qjax.synthesis.messages import Status
from qjax.synthesis.methods.constrained import lagrangian, subproblem_at
from qjax.synthesis.methods.direct import objective
from qjax.synthesis.methods.smoothing import Smoothing, fixed_grid, pole_grid
from qjax.synthesis.result import Result
from qjax.systems import StateSpace

SHARPNESS = {"h2": 1e5, "hinf": 2048.0}
POINTS_PER_POLE = 64  # resolves a peak of that sharpness
# The most that Newton's method may lower the log cost, if it has found the same minimum. A smoothed cost
# has a blunter minimum than the search had.
NEAR, NEAR_IF_SMOOTHED = 1e-3, 3e-2
# Bounds and margins are held this firmly, which leaves the derivative four digits and the Hessian a rank.
BOUND_WEIGHT, BARRIER = 1e4, 1e-4


class Optimum(NamedTuple):
    """The parts of a result that have derivatives."""

    cost: Float[Array, ""]
    controller: StateSpace
    tuned: Values
    plant_costs: Float[Array, " plants"]


class Minimum(NamedTuple):
    variables: Variables
    context: Any  # the smoothing, or the subproblem, whose minimum it is
    hessian: Float[Array, "p p"]
    confirmed: Bool[Array, ""]
    vanishes: Bool[Array, ""]  # the cost is zero to rounding error


def with_derivatives(result: Result, problem: Problem) -> Result:
    """`result`, found on frozen data, made a differentiable function of `problem`."""
    found = Optimum(result.cost, result.controller, result.tuned, result.certificate.plant_costs)
    cost, controller, tuned, plant_costs = _optimum(problem.replace(description=""), found, result.status)
    # The rest depends on the path of the search.
    checked = result.certificate
    rest = (
        result.cost_before_rounding,
        result.start_costs,
        checked.rate,
        checked.abscissa,
        checked.goal_values,
    )
    before, starts, rate, abscissa, goals = underivable(cost, rest)
    return replace(
        result,
        cost=cost,
        controller=controller,
        tuned=tuned,
        certificate=replace(
            checked, cost=cost, plant_costs=plant_costs, rate=rate, abscissa=abscissa, goal_values=goals
        ),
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


def _smooth(data: tuple[Problem, Any], variables: Variables) -> Float[Array, ""]:
    return _objective(scale(data[0]), variables, data[1])


def _objective(scaled: ScaledProblem, variables: Variables, context: Any) -> Float[Array, ""]:
    if scaled.criteria:
        return lagrangian(scaled, variables, context)
    return objective(scaled, variables, context.omega, context.sharpness)


def _moving(problem: Problem, minimum: Minimum) -> Variables:
    """The minimum's variables as a function of the problem."""
    return stationary_point(_smooth, (problem, minimum.context), minimum.variables, minimum.hessian)


@evictable_jit
def _cost_tangent(problem: Problem, tangent: Problem, minimum: Minimum, cost: Array) -> Array:
    """The envelope theorem: the variables' own change does not matter to first order."""
    variables = _moving(problem, minimum)
    slopes = eqx.filter_grad(lambda problem: _smooth((problem, minimum.context), variables))(problem)
    valid = nan_unless(minimum.confirmed | minimum.vanishes)
    growth = jnp.hypot(1, cost) if problem.is_signed else cost  # of the cost with its compressed form

    def share(slope: Array | None, change: Array) -> Array | None:
        if slope is None:
            return None
        return jnp.sum(valid * jnp.where(minimum.vanishes, 0.0, growth * slope) * change).real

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
    return gathered(
        scaled.criteria, part_costs(scaled.at(variables.knobs), controller), scaled.worst
    ).of_plants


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
    context = _context(scaled, variables)
    start, rebuild = ravel_pytree(variables)

    end = newton(lambda flat: _objective(scaled, rebuild(flat), context), start, success)
    close = end.first_value - end.value < (
        NEAR_IF_SMOOTHED if scaled.is_smoothed or scaled.criteria else NEAR
    )
    vanishes = success & (end.first_value < jnp.log(ZERO_ALLOWANCE * scaled.negligible_cost))
    return Minimum(rebuild(end.point), context, end.hessian, success & end.stationary & close, vanishes)


def _context(scaled: ScaledProblem, variables: Variables) -> Any:
    tuned, controller = scaled.at(variables.knobs), variables.controller.controller(scaled.problem)
    if not scaled.criteria:
        return _dense_smoothing(tuned, controller)
    smoothings = tuple(
        tuple(_dense_smoothing(part, controller) for part in goal.parts) for goal in tuned.criteria
    )
    return subproblem_at(scaled, variables, smoothings, BOUND_WEIGHT, BARRIER)


def _dense_smoothing(scaled: ScaledProblem, controller: StateSpace) -> Smoothing:
    A = scaled.loops(controller).A
    omega = empty = jnp.zeros((len(A), 0))
    if scaled.problem.norm == "hinf":
        offsets = np.tan(np.pi / 2 * (np.arange(POINTS_PER_POLE) + 0.5) / POINTS_PER_POLE)
        omega = jax.vmap(lambda A: jnp.r_[fixed_grid(POINTS_PER_POLE), pole_grid(A, offsets)])(A)
    return Smoothing(omega, empty, empty, jnp.array(SHARPNESS[scaled.problem.norm]), jnp.zeros((), int))
