"""`direct`: descent on (D, M, R). Every iterate is realizable, and an unstable one is refused."""

from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from qjax.synthesis.basis import unsqueezing
from qjax.synthesis.costs import log_smooth_cost
from qjax.synthesis.descent import Sample, begin_search, choose, step_from
from qjax.synthesis.feedthrough import leak_penalty
from qjax.synthesis.focus import Focus, first_focus, is_smoothed, refocus
from qjax.synthesis.lanes import WALL, Lane, Method, conclude, new_lane
from qjax.synthesis.parameters import ControllerParameters, distortion
from qjax.synthesis.task import Task
from qjax.systems import StateSpace

SHARPEST = 3e4


def objective(
    task: Task, parameters: ControllerParameters, omega: Array, sharpness: Array
) -> Float[Array, ""]:
    controller = parameters.controller(task.problem)
    penalties = (
        leak_penalty(task, controller.D) + distortion(parameters) + 0.01 * overshoot(task, parameters) ** 3
    )
    return log_smooth_cost(task, task.loops(controller), omega, sharpness) + penalties


def overshoot(task: Task, parameters: ControllerParameters) -> Float[Array, ""]:
    """How far unbounded rates have run into the wall: zero before it, and logarithmic beyond."""
    if task.problem.max_rate is not None:
        return jnp.zeros(())
    size = 4 * jnp.sum(parameters.M**2) + 2 * jnp.sqrt(1 + jnp.sum(parameters.R**2))
    return jnp.maximum(jnp.log(size / (WALL * task.fastest)), 0.0)


def settling_tolerance(task: Task, focus: Focus, sharpest: float) -> Float[Array, ""]:
    if not is_smoothed(task):
        return jnp.array(1e-21)
    return jnp.where(focus.sharpness >= sharpest, 1e-11, 1e-4 / focus.sharpness)


def _unsqueezed(task: Task, lane: Lane, wanted: Array) -> Lane:
    """A search often sticks because its state basis has drifted into heavy squeezing, which costs digits."""
    problem, best = task.problem, lane.search.best
    if problem.passive or problem.max_rate is not None or problem.modes == 0:
        return lane
    M, R = best.point.M, (best.point.R + best.point.R.T) / 2
    basis = unsqueezing(M, R, wanted)
    best = best._replace(point=replace(best.point, M=M @ basis, R=basis.T @ R @ basis))
    return replace(lane, search=replace(lane.search, best=best))


class Direct(Method):
    steps_per_round: ClassVar[int] = 20

    def begin(self, task: Task, shared: Any, start: ControllerParameters) -> Lane:
        focus = first_focus(task, task.loops(start.controller(task.problem)), self.frequencies)
        return new_lane(begin_search(start, ravel_pytree(start)[0], self.optimizer), focus, start)

    def probe(self, task: Task, shared: Any, context: Focus, point: Any, step: Array) -> Sample:
        point = step_from(point, step)
        value, gradient = jax.value_and_grad(objective, 1)(task, point, context.omega, context.sharpness)
        return Sample(point, value, ravel_pytree(gradient)[0], jnp.exp(value))

    def tolerance(self, task: Task, context: Focus) -> Float[Array, ""]:
        return settling_tolerance(task, context, SHARPEST)

    def review(self, task: Task, shared: Any, lane: Lane) -> Lane:
        search = lane.search
        controller = search.best.point.controller(task.problem)
        if is_smoothed(task):
            seen = refocus(task, lane.context, task.loops(controller), search.settled, SHARPEST)
            focus, cost, changed, final = seen.focus, seen.cost, seen.changed, seen.final
        else:
            focus, cost, changed, final = lane.context, search.best.cost, jnp.array(False), jnp.array(True)
        # A grid can miss a peak, so the newest point need not be the best.
        kept, cost = choose(cost <= lane.cost * (1 + 1e-9), (search.best.point, cost), (lane.kept, lane.cost))
        reviewed = replace(lane, context=focus, kept=kept, cost=cost)
        reviewed = conclude(reviewed, self.optimizer, changed, final, task.negligible_cost)
        return _unsqueezed(task, reviewed, reviewed.restarts > lane.restarts)

    def controller(self, task: Task, shared: Any, lane: Lane) -> StateSpace:
        return lane.kept.controller(task.problem)

    def ran_away(self, task: Task, lane: Lane, rate: Array) -> Bool[Array, ""]:
        return overshoot(task, lane.kept) > 0
