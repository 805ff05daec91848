"""`penalty`: an augmented Lagrangian on Q. Every iterate stabilises; realizability comes in the limit.

Each round re-estimates the multipliers by least squares, so the frequency set may follow the poles, and
changes variables by the Gauss-Newton Hessian, so the optimiser does not feel the penalty's stiffness.
"""

from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from qjax.optimize.descent import Sample, begin_search, refresh, step_from
from qjax.problem.parameters import ControllerParameters
from qjax.problem.scaling import ScaledProblem
from qjax.synthesis.lanes import Lane, new_lane
from qjax.synthesis.methods.q_constraint import Collocation, collocate, linearise, residual
from qjax.synthesis.methods.q_space import QMethod, QPoint, QSpace
from qjax.synthesis.methods.smoothing import Smoothing, first_smoothing, is_smoothed, sharpen

SHARPEST = 2e3
FIRST_WEIGHT, LARGEST_WEIGHT = 1e3, 1e9


class Stage(eqx.Module):
    smoothing: Smoothing
    sampled: Any
    grid: Collocation
    preconditioner: Float[Array, "p p"]
    multipliers: Float[Array, " r"]
    weight: Float[Array, ""]
    log_unit: Float[Array, ""]  # of the cost
    last_residual: Float[Array, ""]  # at the last stage that settled


class Penalty(QMethod):
    steps_per_round: ClassVar[int] = 40

    def begin(self, scaled: ScaledProblem, shared: QSpace, start: ControllerParameters) -> Lane:
        point = shared.point(scaled, start)
        smoothing = first_smoothing(scaled, shared.loops(scaled, point), self.frequencies)
        # An empty first round leaves the first stage to `review`, which is then compiled only once.
        blank = jax.eval_shape(
            lambda: self._stage(scaled, shared, point, smoothing, jnp.ones(()), jnp.ones(()))
        )
        stage = replace(jax.tree.map(jnp.zeros_like, blank), smoothing=smoothing)
        search = begin_search(point, ravel_pytree(point)[0], self.optimizer)
        return new_lane(replace(search, settled=jnp.array(True)), stage, point)

    def probe(self, scaled: ScaledProblem, shared: QSpace, context: Stage, point: Any, step: Array) -> Sample:
        def lagrangian(point: QPoint) -> tuple[Array, Array]:
            log_cost = shared.log_cost(scaled, point, context.smoothing, context.sampled)
            gap = residual(scaled, shared, context.grid, point)
            penalty = jnp.sum(gap * (context.multipliers + context.weight / 2 * gap))
            return jnp.exp(_power(scaled) * (log_cost - context.log_unit)) + penalty, log_cost

        point = step_from(point, context.preconditioner @ step)
        (value, log_cost), gradient = jax.value_and_grad(lagrangian, has_aux=True)(point)
        return Sample(point, value, ravel_pytree(gradient)[0] @ context.preconditioner, jnp.exp(log_cost))

    def tolerance(self, scaled: ScaledProblem, context: Stage) -> Float[Array, ""]:
        return jnp.clip(1e-4 * context.weight * context.last_residual**2, 1e-22, 1e-6)

    def review(self, scaled: ScaledProblem, shared: QSpace, lane: Lane) -> Lane:
        search, stage, point = lane.search, lane.context, lane.search.best.point
        first = stage.weight == 0
        settled = search.settled & ~first
        seen = sharpen(scaled, stage.smoothing, shared.loops(scaled, point), settled, SHARPEST)
        gap = jnp.where(first, 1.0, jnp.linalg.norm(residual(scaled, shared, stage.grid, point)))
        feasible = gap < (1e-7 if is_smoothed(scaled) else 1e-10)
        slow = (settled & (gap > stage.last_residual / 4) & ~feasible) | (gap > 0.03)
        weight = jnp.where(
            first, FIRST_WEIGHT, jnp.minimum(jnp.where(slow, 5, 1) * stage.weight, LARGEST_WEIGHT)
        )
        point = shared.rebased(scaled, point)
        search = replace(search, best=search.best._replace(point=point))
        # A unit that fell with a cost heading for zero would weaken the penalty just as fast.
        unit = jnp.maximum(seen.cost, scaled.cost_at(3e-3))
        following = self._stage(scaled, shared, point, seen.smoothing, weight, unit)
        following = replace(following, last_residual=jnp.where(settled | first, gap, stage.last_residual))

        quiet = settled & seen.final & (search.decrement < 1e-8)
        vanished = seen.cost <= 30 * scaled.negligible_cost
        converged = (quiet | vanished) & (gap < 1e-6)
        exhausted = settled & slow & (stage.weight >= LARGEST_WEIGHT)
        finished = (converged & feasible) | exhausted | ~(first | jnp.isfinite(search.best.value))
        search = refresh(search, self.optimizer, jnp.array(True), forget=self.optimizer.searches)
        return replace(
            lane,
            search=search,
            context=following,
            kept=point,
            cost=seen.cost,
            residual=jnp.where(first, 0.0, gap),
            finished=finished,
            converged=converged,
        )

    def _stage(
        self,
        scaled: ScaledProblem,
        space: QSpace,
        point: QPoint,
        smoothing: Smoothing,
        weight: Array,
        unit: Array,
    ) -> Stage:
        sampled = space.sampled(scaled, smoothing)
        grid = collocate(scaled, space, point, self.frequencies, "closed-loop", unit)
        linear = linearise(scaled, space, grid, point)

        def relative_cost(point: QPoint) -> Array:
            return jnp.exp(
                _power(scaled) * (space.log_cost(scaled, point, smoothing, sampled) - jnp.log(unit))
            )

        force = ravel_pytree(jax.grad(relative_cost)(point))[0] @ linear.unwhiten
        usable = jnp.minimum(weight, linear.stiff)
        root, multipliers = linear.regularised(usable), jnp.zeros_like(linear.residual)
        for _ in range(3):  # plain least squares would give wild values where the constraint is degenerate
            multipliers -= (
                usable * linear.jacobian @ (root @ ((force + multipliers @ linear.jacobian) @ root))
            )
        return Stage(
            smoothing, sampled, grid, linear.unwhiten @ root, multipliers, weight, jnp.log(unit), unit
        )


def _power(scaled: ScaledProblem) -> int:
    """Makes either cost a squared norm, which is smooth at zero."""
    return 1 if scaled.problem.norm == "h2" else 2
