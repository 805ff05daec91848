"""`penalty`: an augmented Lagrangian on Q. Every iterate stabilises; realizability comes in the limit.

Each round re-estimates the multipliers by least squares, so the frequency set may follow the poles, and
changes variables by the Gauss-Newton Hessian, so the optimiser does not feel the penalty's stiffness.
"""

from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qjax.optimize.descent import Evaluation, begin_descent, moved_to, refresh
from qjax.optimize.objective import STATIONARY_DECREMENT, Start, new_start
from qjax.optimize.trees import flatten, step_from
from qjax.problem.parameters import Variables
from qjax.problem.scaling import ScaledProblem
from qjax.problem.statement import Problem
from qjax.synthesis.methods.dense_grid import mean_square_residual
from qjax.synthesis.methods.fixed_order import FixedOrderSpace
from qjax.synthesis.methods.method import Data, Defaults
from qjax.synthesis.methods.q_constraint import FIXED_RANGE, Collocation, collocate, linearise, residual
from qjax.synthesis.methods.q_space import ROUNDING_ALLOWANCE, QMethod, QPoint, QSpace
from qjax.synthesis.methods.smoothing import Smoothing, first_smoothing, sharpen

SHARPEST = 2e3  # a sharper cost, on top of the penalty, is too stiff for L-BFGS
LARGEST_WEIGHT = 1e9
# The textbook rule: the weight grows unless a subproblem cuts the residual to this share.
WEIGHT_GROWTH, WANTED_FALL = 5, 1 / 4
STALLED_SHARE = 0.2  # of the penalty; a round that moves the cost by less needs more weight
# As in Marquardt's method, damping keeps the first steps safe, and would only slow the last ones.
STEPS_PER_DECADE, LEAST_DAMPING = 600, 1e-3
MOST_COLLOCATED = 64  # frequencies for the multipliers and the preconditioner; more barely change them
ROUNDABLE_RESIDUAL = 1e-6  # rounding then changes the cost by no more than it is known to
FEASIBLE, FEASIBLE_IF_SMOOTHED = 1e-10, 1e-7  # residuals at which to stop
# A subproblem is solved to this share of its penalty, within these bounds on the decrement.
SUBPROBLEM_SHARE, SUBPROBLEM_TOLERANCES = 1e-4, (1e-22, 1e-6)
# A unit that fell with a cost heading for zero would weaken the penalty just as fast, so it stops here.
SMALLEST_GAIN = 3e-3
MULTIPLIER_SWEEPS = 3  # of regularised least squares, which stays tame where the constraint is degenerate


class Subproblem(eqx.Module):
    """The Lagrangian that one round minimises."""

    smoothing: Smoothing
    sampled: Any
    grid: Collocation
    preconditioner: Float[Array, "p p"]
    multipliers: Float[Array, " r"]
    weight: Float[Array, ""]
    log_unit: Float[Array, ""]  # of the cost
    last_residual: Float[Array, ""]  # of the last subproblem that settled


class Penalty(QMethod):
    defaults: ClassVar[Defaults] = Defaults("lbfgs", {"h2": 48, "hinf": 24}, {"h2": 1_600, "hinf": 1_600})
    steps_per_round: ClassVar[int] = 40
    first_weight: ClassVar[float] = 1e3  # a weaker penalty lets Q leave for the classical optimum
    far_residual: ClassVar[float] = 0.03  # beyond it the linearised constraint misleads, so the weight grows

    def begin(self, data: Data, variables: Variables) -> Start:
        scaled, space = data
        point = space.point(scaled, variables.controller)
        smoothing = first_smoothing(scaled, space.loops(scaled, point), self.frequencies)
        # An empty first round leaves the first subproblem to `review`, which is then compiled only once.
        blank = jax.eval_shape(lambda: self._subproblem(data, point, smoothing, *jnp.ones(3)))
        subproblem = replace(jax.tree.map(jnp.zeros_like, blank), smoothing=smoothing)
        descent = begin_descent(point, flatten(point), self.optimizer)
        return new_start(replace(descent, settled=jnp.array(True)), subproblem, point)

    def evaluate(self, data: Data, context: Subproblem, point: Any, step: Array) -> Evaluation:
        scaled, space = data

        def lagrangian(point: QPoint) -> tuple[Array, Array]:
            log_cost = space.log_cost(scaled, point, context.smoothing, context.sampled)
            gap = residual(scaled, space, context.grid, point)
            penalty = jnp.sum(gap * (context.multipliers + context.weight / 2 * gap))
            if self._is_dense(scaled.problem):
                penalty += context.weight / 2 * self._on_dense_grid(data, context.grid, point)
            return jnp.exp(_power(scaled) * (log_cost - context.log_unit)) + penalty, log_cost

        point = step_from(point, context.preconditioner @ step)
        (value, log_cost), gradient = jax.value_and_grad(lagrangian, has_aux=True)(point)
        return Evaluation(point, value, flatten(gradient) @ context.preconditioner, jnp.exp(log_cost))

    def tolerance(self, data: Data, context: Subproblem) -> Float[Array, ""]:
        return jnp.clip(SUBPROBLEM_SHARE * context.weight * context.last_residual**2, *SUBPROBLEM_TOLERANCES)

    def review(self, data: Data, start: Start) -> Start:
        (scaled, space), descent, last = data, start.descent, start.context
        first, point = last.weight == 0, descent.best.point
        settled = descent.settled & ~first
        seen = sharpen(scaled, last.smoothing, space.loops(scaled, point), settled, SHARPEST)
        gap = jnp.where(first, 1.0, jnp.linalg.norm(residual(scaled, space, last.grid, point)))
        feasible = gap < (FEASIBLE_IF_SMOOTHED if scaled.is_smoothed else FEASIBLE)
        slow = (settled & (gap > WANTED_FALL * last.last_residual)) | self._is_stalled(start, seen.cost, gap)
        slow = (slow & ~feasible) | (gap > self.far_residual)
        grown = jnp.minimum(jnp.where(slow, WEIGHT_GROWTH, 1) * last.weight, LARGEST_WEIGHT)

        point = space.rebased(scaled, point)
        unit = jnp.maximum(seen.cost, scaled.cost_at(SMALLEST_GAIN))
        following = self._subproblem(
            data, point, seen.smoothing, jnp.where(first, self.first_weight, grown), unit, start.steps
        )
        following = replace(following, last_residual=jnp.where(settled | first, gap, last.last_residual))

        quiet = settled & seen.final & (descent.decrement < STATIONARY_DECREMENT)
        vanished = seen.cost <= ROUNDING_ALLOWANCE * scaled.negligible_cost
        converged = (quiet | vanished) & (gap < ROUNDABLE_RESIDUAL)
        exhausted = settled & slow & (last.weight >= LARGEST_WEIGHT)
        return replace(
            start,
            descent=refresh(
                moved_to(descent, point), self.optimizer, jnp.array(True), self.optimizer.searches
            ),
            context=following,
            kept=point,
            cost=seen.cost,
            residual=jnp.where(first, 0.0, gap),
            finished=(converged & feasible) | exhausted | ~(first | jnp.isfinite(descent.best.value)),
            converged=converged,
        )

    def grid_size(self, problem: Problem) -> int:
        spared = self.frequencies - self._collocated(problem) if problem.norm == "h2" else 0
        return super().grid_size(problem) - spared

    def _is_dense(self, problem: Problem) -> bool:
        return self.frequencies > MOST_COLLOCATED and problem.max_rate is None

    def _collocated(self, problem: Problem) -> int:
        return MOST_COLLOCATED if self._is_dense(problem) else self.frequencies

    def _on_dense_grid(self, data: Data, grid: Collocation, point: QPoint) -> Array:
        """Relative to the mean of X~X + Y~Y. It needs no multipliers, since it is flat where it vanishes."""
        (scaled, space), omega = data, jnp.asarray(np.geomspace(*FIXED_RANGE, self.frequencies))
        size = jnp.mean(jnp.abs(jnp.diagonal(grid.whitening, axis1=1, axis2=2)) ** -2)
        return (
            mean_square_residual(space.factors, space.system(scaled, point), omega, scaled.problem.passive)
            / size**2
        )

    def _is_stalled(self, start: Start, cost: Array, gap: Array) -> Array:
        """Whether the weight should grow although the subproblem has not settled."""
        return jnp.array(False)

    def _damping(self, steps: Array) -> Array | float:
        """Of the preconditioner."""
        return 1.0

    def _subproblem(
        self, data: Data, point: QPoint, smoothing: Smoothing, weight: Array, unit: Array, steps: Array
    ) -> Subproblem:
        scaled, space = data
        sampled = space.sampled(scaled, smoothing)
        grid = collocate(scaled, space, point, self._collocated(scaled.problem), "closed-loop", unit)
        linear = linearise(scaled, space, grid, point, self._damping(steps))

        def relative_cost(point: QPoint) -> Array:
            return jnp.exp(
                _power(scaled) * (space.log_cost(scaled, point, smoothing, sampled) - jnp.log(unit))
            )

        force = flatten(jax.grad(relative_cost)(point)) @ linear.unwhiten
        usable = jnp.minimum(weight, linear.stiff)
        root, multipliers = linear.regularised(usable), jnp.zeros_like(linear.residual)
        for _ in range(MULTIPLIER_SWEEPS):
            unbalanced = force + multipliers @ linear.jacobian
            multipliers -= usable * linear.jacobian @ (root @ (unbalanced @ root))
        preconditioner = linear.unwhiten @ root
        return Subproblem(smoothing, sampled, grid, preconditioner, multipliers, weight, jnp.log(unit), unit)


class CollocatedPenalty(Penalty):
    """With a multiplier at every frequency, however many there are, as a format 1 checkpoint may have."""

    def _is_dense(self, problem: Problem) -> bool:
        return False


class FixedOrderPenalty(Penalty):
    """With few parameters, dense BFGS can learn a whole subproblem in one longer round."""

    space: ClassVar[type[QSpace]] = FixedOrderSpace
    defaults: ClassVar[Defaults] = Defaults("bfgs", {"h2": 48}, {"h2": 6_000})
    steps_per_round: ClassVar[int] = 120
    # No spare state can cheat here, so a soft penalty will do, and it allows longer steps.
    first_weight: ClassVar[float] = 10.0
    far_residual: ClassVar[float] = 0.1

    def _is_stalled(self, start: Start, cost: Array, gap: Array) -> Array:
        penalty = start.context.weight * gap**2
        return ~start.descent.settled & (jnp.abs(cost / start.cost - 1) < STALLED_SHARE * penalty)

    def _damping(self, steps: Array) -> Array | float:
        return jnp.maximum(0.1 ** (steps / STEPS_PER_DECADE), LEAST_DAMPING)


def _power(scaled: ScaledProblem) -> int:
    """Makes either cost a squared norm, which is smooth at zero."""
    return 1 if scaled.problem.norm == "h2" else 2
