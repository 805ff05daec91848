"""One step of descent: a single evaluation, then a decision.

A line search that loops would make every start of a batch wait for the slowest one. Here it is a state
machine, so each start advances by exactly one evaluation, whether that ends its line search or not.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qjax.optimize import line_search
from qjax.optimize.line_search import Bracket, Line, new_bracket
from qjax.optimize.optimizers import FIRST_STEP, Optimizer, update_with_extras
from qjax.optimize.trees import TINY, choose

RADIUS_GROWTH, RADIUS_SHRINKAGE = 1.5, 0.5  # times the last step, when it was allowed and when it was not
IDLE_DECREMENT = line_search.ROUNDING_NOISE / 100
MOST_IDLE_STEPS = 10  # BFGS needs a few to learn a flat direction
FLAT_GRADIENT = 1e-2  # a larger gradient is never that of a minimum
# With less than this left to gain before the domain's edge, going on would only lose the digits that show
# a point to be inside.
EDGE_GAIN = 1e-7


class Evaluation(NamedTuple):
    point: Any
    value: Float[Array, ""]  # infinite where the point is not allowed
    gradient: Float[Array, " p"]  # in the coordinates of a step from `point`
    cost: Float[Array, ""]  # the positive quantity that `value` stands for, which is logged


Evaluate = Callable[[Any, Array], Evaluation]  # (point, step) -> the evaluation at the step's end


class Descent(eqx.Module):
    best: Evaluation
    position: Float[Array, " p"]  # the sum of the steps: what the optimiser takes for its parameters
    direction: Float[Array, " p"]
    optimizer_state: Any
    bracket: Bracket
    trust_radius: Float[Array, ""]  # the longest step that a cautious descent tries first
    idle: Int[Array, ""]  # evaluations in a row that promised only rounding noise
    stale: Bool[Array, ""]  # the objective changed, so `best` must be evaluated again
    settled: Bool[Array, ""]

    @property
    def decrement(self) -> Float[Array, ""]:
        """The fall in value that the next full step promises."""
        return jnp.abs(jnp.sum(self.best.gradient * self.direction, axis=-1))


def begin_descent(point: Any, position: Float[Array, " p"], optimizer: Optimizer) -> Descent:
    far = jnp.array(jnp.inf, float)
    return Descent(
        best=Evaluation(point, far, jnp.zeros_like(position), far),
        position=position,
        direction=jnp.zeros_like(position),
        optimizer_state=optimizer.transformation.init(position),
        bracket=new_bracket(0.0),
        trust_radius=jnp.array(FIRST_STEP, float),
        idle=jnp.zeros((), int),
        stale=jnp.array(True),
        settled=jnp.array(False),
    )


def refresh(descent: Descent, optimizer: Optimizer, changed: Array, forget: Array | bool = False) -> Descent:
    """Resume after the objective has `changed`, or afresh with `forget`."""
    resume = changed | forget
    blank = optimizer.transformation.init(descent.position)
    state = choose(jnp.asarray(forget) if optimizer.remembers else resume, blank, descent.optimizer_state)
    return replace(
        descent, optimizer_state=state, stale=descent.stale | resume, settled=descent.settled & ~resume
    )


def moved_to(descent: Descent, point: Any) -> Descent:
    """The same descent with its point written another way."""
    return replace(descent, best=descent.best._replace(point=point))


def descend(
    descent: Descent, evaluate: Evaluate, optimizer: Optimizer, tolerance: Array, cautious: bool
) -> Descent:
    """Evaluate once; then take the step and turn, or narrow the bracket.

    A `cautious` descent is for objectives that allow only short steps: it takes any sufficient decrease, and
    keeps within a trust radius.
    """
    length = jnp.where(descent.stale, 0.0, descent.bracket.length)
    trial = evaluate(descent.best.point, length * descent.direction)
    line = _line(descent, trial, length)

    decreased, long_enough = line.allowed, jnp.array(True)
    if optimizer.searches:
        decreased = line_search.decreases_enough(line)
        long_enough = line_search.is_long_enough(line, descent.bracket) | cautious
    accepted = jnp.where(descent.stale, line.allowed, decreased & long_enough)

    narrowed = line_search.narrow(descent.bracket, line, decreased, interpolate=optimizer.searches)
    turned = _turn(descent, trial, length, evaluate, optimizer)
    after = choose(accepted, turned, replace(descent, bracket=narrowed))
    if cautious:
        after = _within_trust_radius(descent, after, line)

    steepening = decreased & (line.end_slope < line.slope)  # as when leaving a saddle
    idle = jnp.where(~descent.stale & ~steepening & (after.decrement < IDLE_DECREMENT), descent.idle + 1, 0)
    if optimizer.searches:
        arrived = (~descent.stale & accepted & (after.decrement <= tolerance)) | (idle >= MOST_IDLE_STEPS)
    else:  # a small step may only mean a small learning rate
        arrived = jnp.sum(after.best.gradient**2) <= tolerance
    stuck = (after.bracket.trials >= line_search.MOST_TRIALS) | _is_blocked(descent, line)
    return replace(after, idle=idle, stale=jnp.array(False), settled=arrived | stuck)


def _line(descent: Descent, trial: Evaluation, length: Array) -> Line:
    slope, end_slope = (jnp.sum(end.gradient * descent.direction) for end in (descent.best, trial))
    allowed = jnp.isfinite(trial.value) & jnp.isfinite(trial.gradient).all()
    return Line(length, descent.best.value, slope, trial.value, end_slope, allowed)


def _is_blocked(descent: Descent, line: Line) -> Bool[Array, ""]:
    """Whether the point lies outside the objective's domain, or slopes into its edge."""
    sloping = jnp.linalg.norm(descent.best.gradient) > FLAT_GRADIENT
    at_edge = sloping & (line.length * jnp.abs(line.slope) < EDGE_GAIN)
    return ~line.allowed & (descent.stale | at_edge)


def _within_trust_radius(before: Descent, after: Descent, line: Line) -> Descent:
    taken = line.length * jnp.linalg.norm(before.direction)
    grown = jnp.maximum(before.trust_radius, RADIUS_GROWTH * taken)
    radius = jnp.where(line.allowed, grown, RADIUS_SHRINKAGE * taken)
    length = jnp.minimum(after.bracket.length, radius / (jnp.linalg.norm(after.direction) + TINY))
    return replace(after, trust_radius=radius, bracket=replace(after.bracket, length=length))


def _turn(
    descent: Descent, trial: Evaluation, length: Array, evaluate: Evaluate, optimizer: Optimizer
) -> Descent:
    """The descent from `trial` on, along the optimiser's next direction."""
    position = descent.position + length * descent.direction
    fresh = begin_descent(None, position, optimizer)
    direction, state = _update(optimizer, descent.optimizer_state, trial, position, evaluate)
    if optimizer.searches:
        downhill = jnp.sum(direction * trial.gradient) < 0
        steepest = -trial.gradient / jnp.maximum(1.0, jnp.linalg.norm(trial.gradient))
        direction, state = choose(downhill, (direction, state), (steepest, fresh.optimizer_state))
    return replace(fresh, best=trial, direction=direction, optimizer_state=state, bracket=new_bracket(1.0))


def _update(
    optimizer: Optimizer, state: Any, here: Evaluation, position: Array, evaluate: Evaluate
) -> tuple[Array, Any]:
    """Optax's update, with the extra arguments that some transformations ask for."""

    @jax.custom_jvp
    def value_at(other: Array) -> Array:
        return evaluate(here.point, other - position).value

    @value_at.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        there = evaluate(here.point, primals[0] - position)
        return there.value, jnp.sum(there.gradient * tangents[0])

    value, gradient = here.value, here.gradient
    if optimizer.needs_positive_value:
        value, gradient = jnp.exp(value), jnp.exp(value) * gradient
    update = update_with_extras(optimizer.transformation)
    direction, state = update(gradient, state, position, value=value, grad=gradient, value_fn=value_at)
    return jnp.asarray(direction), state
