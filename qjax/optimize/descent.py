"""One step of descent: a single evaluation, then a decision.

A line search that loops would make every start of a batch wait for the slowest one. Here it is a state
machine, so each start advances by exactly one evaluation, whether that ends its search or not.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from qjax.optimize.optimizers import Optimizer

Tree = TypeVar("Tree")

MOST_TRIALS = 20
ROUNDING_NOISE = 1e-13  # objectives are logarithms or ratios, so this is relative
WORST_NOISE = 1e-8  # in an ill-conditioned loop


def choose(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def step_from(point: Any, step: Float[Array, " p"]) -> Any:
    flat, rebuild = ravel_pytree(point)
    return rebuild(flat + step)


class Sample(NamedTuple):
    point: Any
    value: Float[Array, ""]  # infinite where the point is not allowed
    gradient: Float[Array, " p"]  # in the coordinates of a step from `point`
    cost: Float[Array, ""]  # the estimate of the cost that is logged


Probe = Callable[[Any, Array], Sample]  # (point, step) -> the sample at the step's end


class Search(eqx.Module):
    best: Sample
    position: Float[Array, " p"]  # the sum of the steps: what the optimiser takes for its parameters
    direction: Float[Array, " p"]
    memory: Any
    length: Float[Array, ""]
    too_short: Float[Array, ""]
    too_long: Float[Array, ""]
    radius: Float[Array, ""]  # the longest step that a cautious search tries first
    trials: Int[Array, ""]
    idle: Int[Array, ""]  # evaluations in a row that promised only rounding noise
    stale: Bool[Array, ""]  # the objective changed, so `best` must be evaluated again
    settled: Bool[Array, ""]

    @property
    def decrement(self) -> Float[Array, ""]:
        """The fall in value that the next full step promises."""
        return jnp.abs(jnp.sum(self.best.gradient * self.direction, axis=-1))


def begin_search(point: Any, position: Float[Array, " p"], optimizer: Optimizer) -> Search:
    far = jnp.array(jnp.inf, float)
    return Search(
        best=Sample(point, far, jnp.zeros_like(position), far),
        position=position,
        direction=jnp.zeros_like(position),
        memory=optimizer.transformation.init(position),
        length=jnp.zeros(()),
        too_short=jnp.zeros(()),
        too_long=far,
        radius=jnp.array(0.3, float),
        trials=jnp.zeros((), int),
        idle=jnp.zeros((), int),
        stale=jnp.array(True),
        settled=jnp.array(False),
    )


def refresh(search: Search, optimizer: Optimizer, changed: Array, forget: Array | bool = False) -> Search:
    """Resume after the objective has `changed`, or afresh with `forget`."""
    resume = changed | forget
    blank = optimizer.transformation.init(search.position)
    memory = choose(jnp.asarray(forget) if optimizer.remembers else resume, blank, search.memory)
    return replace(search, memory=memory, stale=search.stale | resume, settled=search.settled & ~resume)


def descend(search: Search, probe: Probe, optimizer: Optimizer, tolerance: Array, cautious: bool) -> Search:
    """Evaluate once; then accept the step, or narrow the bracket on the weak Wolfe conditions.

    A `cautious` search is for objectives that allow only short steps: it takes any Armijo step, and keeps
    within a radius that it learns from the steps refused.
    """
    best, direction = search.best, search.direction
    length = jnp.where(search.stale, 0.0, search.length)
    trial = probe(best.point, length * direction)
    slope, end_slope = jnp.sum(best.gradient * direction), jnp.sum(trial.gradient * direction)
    allowed = jnp.isfinite(trial.value) & jnp.isfinite(trial.gradient).all()
    fell, flat = allowed, jnp.array(True)
    if optimizer.searches:
        armijo = trial.value <= best.value + 1e-4 * length * slope + ROUNDING_NOISE
        # Hager and Zhang's test: where the fall is lost in the value's error, the slopes still show it.
        by_slopes = (trial.value <= best.value + WORST_NOISE) & (end_slope <= -0.8 * slope)
        fell, flat = allowed & (armijo | by_slopes), end_slope >= 0.9 * slope
    accept = jnp.where(search.stale, allowed, fell & (flat | cautious | (search.trials >= 5)))

    position = search.position + length * direction
    turned, memory = _next_direction(search, trial, position, probe, optimizer)
    moved = replace(begin_search(None, position, optimizer), best=trial, direction=turned, memory=memory)
    moved = replace(moved, length=jnp.ones(()))

    too_short, too_long = jnp.where(fell, length, search.too_short), jnp.where(fell, search.too_long, length)
    parabola = -slope * length / (2 * (trial.value - best.value - slope * length))
    shorter = length * jnp.where(allowed & optimizer.searches, jnp.clip(parabola, 0.05, 0.5), 0.3)
    following = jnp.where(too_short > 0, jnp.minimum((too_short + too_long) / 2, 4 * length), shorter)
    narrowed = replace(
        search, length=following, too_short=too_short, too_long=too_long, trials=search.trials + 1
    )

    after = choose(accept, moved, narrowed)
    if cautious:
        taken = length * jnp.linalg.norm(direction)
        radius = jnp.where(allowed, jnp.maximum(search.radius, 1.5 * taken), taken / 2)
        longest = radius / (jnp.linalg.norm(after.direction) + 1e-300)
        after = replace(after, radius=radius, length=jnp.minimum(after.length, longest))
    steepening = fell & (end_slope < slope)  # as when leaving a saddle
    idle = jnp.where(
        ~search.stale & ~steepening & (after.decrement < ROUNDING_NOISE / 100), search.idle + 1, 0
    )
    stuck = (after.trials >= MOST_TRIALS) | (search.stale & ~allowed)
    if optimizer.searches:
        arrived = (~search.stale & accept & (after.decrement <= tolerance)) | (idle >= 10)
    else:  # a small step may only mean a small learning rate
        arrived = jnp.sum(after.best.gradient**2) <= tolerance
    return replace(after, idle=idle, stale=jnp.array(False), settled=arrived | stuck)


def _next_direction(
    search: Search, sample: Sample, position: Array, probe: Probe, optimizer: Optimizer
) -> tuple[Array, Any]:
    @jax.custom_jvp
    def value_at(other: Array) -> Array:
        return probe(sample.point, other - position).value

    @value_at.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        there = probe(sample.point, primals[0] - position)
        return there.value, jnp.sum(there.gradient * tangents[0])

    # The extra arguments serve transformations that bring their own line search.
    gradient, transformation = sample.gradient, optax.with_extra_args_support(optimizer.transformation)
    direction, memory = transformation.update(
        gradient, search.memory, position, value=sample.value, grad=gradient, value_fn=value_at
    )
    direction = jnp.asarray(direction)
    if not optimizer.searches:
        return direction, memory
    downhill = jnp.sum(direction * gradient) < 0
    steepest = -gradient / jnp.maximum(1.0, jnp.linalg.norm(gradient))
    return choose(downhill, (direction, memory), (steepest, transformation.init(position)))
