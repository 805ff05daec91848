"""What is minimised, and the state of one start."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qjax.optimize.descent import FLAT_GRADIENT, Descent, Evaluate, Evaluation, refresh
from qjax.optimize.optimizers import Optimizer
from qjax.optimize.trees import choose, flatten, step_from

MOST_RESTARTS = 4  # of a descent that is stuck, each with the optimiser's state cleared
STATIONARY_DECREMENT = 1e-8  # the relative fall in cost that a stationary point may still promise
STATIONARY_GRADIENT = 1e-3  # the test for an optimiser with a learning rate, whose step promises nothing
SMOOTH_TOLERANCE = 1e-21  # a decrement that leaves about ten digits of the point
SAME_COST = 1e-9  # costs this close differ by rounding


class Start(eqx.Module):
    """All that one start carries from round to round."""

    descent: Descent
    context: Any  # what the objective holds fixed during a round
    kept: Any  # the point that it would hand in now
    cost: Float[Array, ""]  # its exact cost
    residual: Float[Array, ""]  # its distance from the constraints
    pace: Float[Array, ""]  # how fast the cost's logarithm has changed lately, per round
    steps: Int[Array, ""]
    restarts: Int[Array, ""]
    finished: Bool[Array, ""]
    converged: Bool[Array, ""]


def new_start(descent: Descent, context: Any, kept: Any) -> Start:
    far, count, no = jnp.array(jnp.inf, float), jnp.zeros((), int), jnp.array(False)
    return Start(descent, context, kept, far, jnp.zeros(()), jnp.ones(()), count, count, no, no)


class Objective(eqx.Module):
    """What the rounds need to know. It is static and written for one start; arrays come in as `data`."""

    optimizer: Optimizer = eqx.field(static=True)
    steps_per_round: ClassVar[int] = 20
    cautious: ClassVar[bool] = False
    races: ClassVar[bool] = False  # whether the costs on the way show which starts will end best

    @abstractmethod
    def evaluate(self, data: Any, context: Any, point: Any, step: Float[Array, " p"]) -> Evaluation:
        """The value and gradient at the end of `step` from `point`."""

    def evaluator(self, data: Any, start: Start) -> Evaluate:
        """`evaluate` for a whole round. Override it to work out once what the round's steps share."""
        return partial(self.evaluate, data, start.context)

    def tolerance(self, data: Any, context: Any) -> Float[Array, ""]:
        """The promised fall in value below which a descent has settled."""
        return jnp.array(SMOOTH_TOLERANCE)

    def review(self, data: Any, start: Start) -> Start:
        """Between rounds: adapt the context, and decide whether the start has finished."""
        best = start.descent.best
        return conclude(keep_if_better(start, best.point, best.cost), self.optimizer)

    def diverges(self, data: Any, start: Start) -> Bool[Array, ""]:
        """Whether the start is on its way to infinity, so that more steps would be wasted on it."""
        return jnp.array(False)


def log_cost_evaluation(log_cost: Any) -> Evaluate:
    """Evaluations of `log_cost(point)`, for steps in the point's own coordinates."""

    def evaluate(point: Any, step: Array) -> Evaluation:
        point = step_from(point, step)
        value, gradient = jax.value_and_grad(log_cost)(point)
        return Evaluation(point, value, flatten(gradient), jnp.exp(value))

    return evaluate


def keep_if_better(start: Start, point: Any, cost: Array, residual: Array | float = 0.0) -> Start:
    """A smoothed objective can fall while the exact cost rises, so the newest point need not be the best."""
    better = cost <= start.cost * (1 + SAME_COST)
    kept, cost, gap = choose(better, (point, cost, residual), (start.kept, start.cost, start.residual))
    return replace(start, kept=kept, cost=cost, residual=jnp.asarray(gap))


def conclude(
    start: Start,
    optimizer: Optimizer,
    changed: Array | bool = False,
    final: Array | bool = True,
    negligible: Array | float = 0.0,
) -> Start:
    """Finish a start that has settled on its `final` objective; restart one that is merely stuck.

    Args:
        changed: whether the review changed the objective.
        negligible: a cost that counts as zero.
    """
    descent, changed = start.descent, jnp.asarray(changed)
    slope = jnp.linalg.norm(descent.best.gradient)
    if optimizer.searches:
        stationary = (descent.decrement < STATIONARY_DECREMENT) & (slope < FLAT_GRADIENT)
    else:
        stationary = slope < STATIONARY_GRADIENT
    alive, vanished = jnp.isfinite(descent.best.value), start.cost <= negligible
    converged = alive & ((final & stationary) | vanished)
    stuck = descent.settled & ~changed & ~stationary
    finished = ~alive | (converged & descent.settled) | vanished | (stuck & (start.restarts >= MOST_RESTARTS))
    descent = refresh(descent, optimizer, changed, stuck)
    return replace(
        start, descent=descent, restarts=start.restarts + stuck, finished=finished, converged=converged
    )
