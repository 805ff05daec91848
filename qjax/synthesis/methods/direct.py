"""`direct`: descent on (D, M, R) and any knobs. Every iterate is realizable; an unstable one is refused."""

from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qjax.optimize.descent import Evaluate, Evaluation, begin_descent
from qjax.optimize.objective import Start, conclude, keep_if_better, log_cost_evaluation, new_start
from qjax.optimize.optimizers import named_optimizer
from qjax.optimize.trees import flatten
from qjax.problem.feedthrough import feedthrough_penalty
from qjax.problem.judging.costs import log_smooth_cost
from qjax.problem.parameters import ControllerParameters, Variables
from qjax.problem.scaling import ScaledProblem
from qjax.synthesis.basis import unsqueezing
from qjax.synthesis.methods.frame import in_frame, no_step, rate_frame
from qjax.synthesis.methods.method import WALL, Data, Defaults, Method
from qjax.synthesis.methods.smoothing import Smoothing, first_smoothing, settling_tolerance, sharpen
from qjax.systems import StateSpace

SHARPEST = 3e4  # a p-norm this sharp is within about 1e-4 of the peak
WALL_STIFFNESS = 0.01  # soft, since the cost is nearly level out there


def objective(
    scaled: ScaledProblem, variables: Variables, omega: Array, sharpness: Array
) -> Float[Array, ""]:
    tuned, parameters = scaled.at(variables.knobs), variables.controller
    loops = tuned.loops(parameters.controller(scaled.problem))
    return log_smooth_cost(tuned, loops, omega, sharpness) + penalties(scaled, tuned, parameters)


def penalties(
    scaled: ScaledProblem, tuned: ScaledProblem, parameters: ControllerParameters
) -> Float[Array, ""]:
    return feedthrough_penalty(tuned, parameters) + WALL_STIFFNESS * overshoot(scaled, parameters) ** 3


def loops_at(scaled: ScaledProblem, variables: Variables) -> StateSpace:
    return scaled.at(variables.knobs).loops(variables.controller.controller(scaled.problem))


def overshoot(scaled: ScaledProblem, parameters: ControllerParameters) -> Float[Array, ""]:
    """How far unbounded rates have run into the wall: zero before it, and logarithmic beyond."""
    if scaled.problem.max_rate is not None:
        return jnp.zeros(())
    size = 4 * jnp.sum(parameters.M**2) + 2 * jnp.sqrt(1 + jnp.sum(parameters.R**2))  # ‖B‖² + ‖2R‖
    return jnp.maximum(jnp.log(size / (WALL * scaled.fastest)), 0.0)


class PlainDirect(Method):
    """With steps in the variables' own coordinates, and each start run for as long as it has hope."""

    defaults: ClassVar[Defaults] = Defaults("bfgs", {"h2": 256, "hinf": 32}, {"h2": 20_000, "hinf": 1_500})

    def begin(self, data: Data, variables: Variables) -> Start:
        smoothing = first_smoothing(data[0], loops_at(data[0], variables), self.frequencies)
        return new_start(begin_descent(variables, flatten(variables), self.optimizer), smoothing, variables)

    def evaluate(self, data: Data, context: Smoothing, point: Any, step: Array) -> Evaluation:
        def log_cost(point: Variables) -> Array:
            return objective(data[0], point, context.omega, context.sharpness)

        return log_cost_evaluation(log_cost)(point, step)

    def tolerance(self, data: Data, context: Smoothing) -> Float[Array, ""]:
        return settling_tolerance(data[0], context, SHARPEST)

    def review(self, data: Data, start: Start) -> Start:
        (scaled, _), best = data, start.descent.best
        if scaled.is_smoothed:
            loops = loops_at(scaled, best.point)
            smoothing, cost, changed, final = sharpen(
                scaled, start.context, loops, start.descent.settled, SHARPEST
            )
        else:
            smoothing, cost, changed, final = start.context, best.cost, jnp.array(False), jnp.array(True)
        reviewed = keep_if_better(replace(start, context=smoothing), best.point, cost)
        return conclude(reviewed, self.optimizer, changed, final, scaled.negligible_cost)

    def fresh_point(self, data: Data, point: Variables, restarts: Array) -> Variables:
        """A descent often sticks because its basis has drifted into heavy squeezing, which costs digits."""
        problem = data[0].problem
        if problem.passive or problem.max_rate is not None or problem.modes == 0:
            return point
        M, R = point.controller.M, (point.controller.R + point.controller.R.T) / 2
        basis = unsqueezing(M, R, restarts)
        return point._replace(controller=replace(point.controller, M=M @ basis, R=basis.T @ R @ basis))

    def controller(self, data: Data, start: Start) -> StateSpace:
        return start.kept.controller.controller(data[0].problem)

    def knobs(self, start: Start) -> Array | None:
        return start.kept.knobs

    def diverges(self, data: Data, start: Start) -> Bool[Array, ""]:
        return overshoot(data[0], start.kept.controller) > 0


class Direct(PlainDirect):
    """Its starts race, and with several modes they step in the frame of their own rates."""

    races: ClassVar[bool] = True

    def begin(self, data: Data, variables: Variables) -> Start:
        start = super().begin(data, variables)
        if not self._is_framed(data):
            return start
        return replace(start, descent=begin_descent(variables, no_step(variables), self.optimizer))

    def evaluator(self, data: Data, start: Start) -> Evaluate:
        plain, point = super().evaluator(data, start), start.descent.best.point
        return in_frame(plain, rate_frame(point.controller)) if self._is_framed(data) else plain

    def review(self, data: Data, start: Start) -> Start:
        reviewed = super().review(data, start)
        if not self._is_framed(data):
            return reviewed
        # A point that has moved has a new frame, and needs its gradient in that.
        has_moved = (start.descent.best.cost != start.cost) | data[0].is_smoothed
        return replace(reviewed, descent=replace(reviewed.descent, stale=reviewed.descent.stale | has_moved))

    def _is_framed(self, data: Data) -> bool:
        """The frame changes with each round, which only BFGS takes in its stride."""
        return data[0].problem.modes > 1 and self.optimizer == named_optimizer("bfgs")
