"""`direct`: descent on (D, M, R). Every iterate is realizable, and an unstable one is refused."""

from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from qjax.optimize.descent import Sample, begin_search, choose, step_from
from qjax.problem.costs import log_smooth_cost
from qjax.problem.feedthrough import leak_penalty
from qjax.problem.parameters import ControllerParameters, distortion
from qjax.problem.scaling import ScaledProblem
from qjax.synthesis.basis import unsqueezing
from qjax.synthesis.lanes import WALL, Lane, Method, conclude, new_lane
from qjax.synthesis.methods.smoothing import Smoothing, first_smoothing, is_smoothed, sharpen
from qjax.systems import StateSpace

SHARPEST = 3e4


def objective(
    scaled: ScaledProblem, parameters: ControllerParameters, omega: Array, sharpness: Array
) -> Float[Array, ""]:
    controller = parameters.controller(scaled.problem)
    penalties = (
        leak_penalty(scaled, controller.D)
        + distortion(parameters)
        + 0.01 * overshoot(scaled, parameters) ** 3
    )
    return log_smooth_cost(scaled, scaled.loops(controller), omega, sharpness) + penalties


def overshoot(scaled: ScaledProblem, parameters: ControllerParameters) -> Float[Array, ""]:
    """How far unbounded rates have run into the wall: zero before it, and logarithmic beyond."""
    if scaled.problem.max_rate is not None:
        return jnp.zeros(())
    size = 4 * jnp.sum(parameters.M**2) + 2 * jnp.sqrt(1 + jnp.sum(parameters.R**2))
    return jnp.maximum(jnp.log(size / (WALL * scaled.fastest)), 0.0)


def settling_tolerance(scaled: ScaledProblem, smoothing: Smoothing, sharpest: float) -> Float[Array, ""]:
    if not is_smoothed(scaled):
        return jnp.array(1e-21)
    return jnp.where(smoothing.sharpness >= sharpest, 1e-11, 1e-4 / smoothing.sharpness)


def _unsqueezed(scaled: ScaledProblem, lane: Lane, wanted: Array) -> Lane:
    """A search often sticks because its state basis has drifted into heavy squeezing, which costs digits."""
    problem, best = scaled.problem, lane.search.best
    if problem.passive or problem.max_rate is not None or problem.modes == 0:
        return lane
    M, R = best.point.M, (best.point.R + best.point.R.T) / 2
    basis = unsqueezing(M, R, wanted)
    best = best._replace(point=replace(best.point, M=M @ basis, R=basis.T @ R @ basis))
    return replace(lane, search=replace(lane.search, best=best))


class Direct(Method):
    steps_per_round: ClassVar[int] = 20

    def begin(self, scaled: ScaledProblem, shared: Any, start: ControllerParameters) -> Lane:
        smoothing = first_smoothing(scaled, scaled.loops(start.controller(scaled.problem)), self.frequencies)
        return new_lane(begin_search(start, ravel_pytree(start)[0], self.optimizer), smoothing, start)

    def probe(
        self, scaled: ScaledProblem, shared: Any, context: Smoothing, point: Any, step: Array
    ) -> Sample:
        point = step_from(point, step)
        value, gradient = jax.value_and_grad(objective, 1)(scaled, point, context.omega, context.sharpness)
        return Sample(point, value, ravel_pytree(gradient)[0], jnp.exp(value))

    def tolerance(self, scaled: ScaledProblem, context: Smoothing) -> Float[Array, ""]:
        return settling_tolerance(scaled, context, SHARPEST)

    def review(self, scaled: ScaledProblem, shared: Any, lane: Lane) -> Lane:
        search = lane.search
        controller = search.best.point.controller(scaled.problem)
        if is_smoothed(scaled):
            seen = sharpen(scaled, lane.context, scaled.loops(controller), search.settled, SHARPEST)
            smoothing, cost, changed, final = seen.smoothing, seen.cost, seen.changed, seen.final
        else:
            smoothing, cost, changed, final = (
                lane.context,
                search.best.cost,
                jnp.array(False),
                jnp.array(True),
            )
        # A grid can miss a peak, so the newest point need not be the best.
        kept, cost = choose(cost <= lane.cost * (1 + 1e-9), (search.best.point, cost), (lane.kept, lane.cost))
        reviewed = replace(lane, context=smoothing, kept=kept, cost=cost)
        reviewed = conclude(reviewed, self.optimizer, changed, final, scaled.negligible_cost)
        return _unsqueezed(scaled, reviewed, reviewed.restarts > lane.restarts)

    def controller(self, scaled: ScaledProblem, shared: Any, lane: Lane) -> StateSpace:
        return lane.kept.controller(scaled.problem)

    def ran_away(self, scaled: ScaledProblem, lane: Lane, rate: Array) -> Bool[Array, ""]:
        return overshoot(scaled, lane.kept) > 0
