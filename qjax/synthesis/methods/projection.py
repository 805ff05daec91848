"""`projection`: the paper's projected gradient scheme, with every iterate realizable.

A step moves along the constraint's null space, and Gauss-Newton then restores the constraint. The
optimiser sees the gradient in a frame of that null space, orthonormal in the chosen metric. Steepest
descent in that frame is the paper's -Proj(∂E); since the frame is carried from point to point,
quasi-Newton optimisers work as well.
"""

from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from qjax.optimize.descent import Evaluation, begin_descent, moved_to
from qjax.optimize.objective import Start, conclude, keep_if_better, new_start
from qjax.optimize.trees import flatten, step_from
from qjax.problem.parameters import Variables
from qjax.problem.scaling import ScaledProblem
from qjax.synthesis.methods.fixed_order import FixedOrderSpace
from qjax.synthesis.methods.method import Data, Defaults
from qjax.synthesis.methods.q_constraint import Collocation, Linearisation, collocate, linearise, residual
from qjax.synthesis.methods.q_space import ROUNDING_ALLOWANCE, QMethod, QPoint, QSpace
from qjax.synthesis.methods.smoothing import Smoothing, first_smoothing, settling_tolerance, sharpen

SHARPEST = 8e3  # beyond it, the restoration's error is a kink in the cost
GAUGE = 1e-10  # a direction with less of its damped length in the metric only changes Q's state basis
SHARE = 1e-2  # of the damping in the frame's metric, which keeps steps finite where Q is nearly not minimal
RESTORED = 1e-9  # the largest residual of an iterate
MARQUARDT_WEIGHT = 10  # over the squared residual: the damping that keeps convergence quadratic
CHORD_STEPS = 2  # with each Jacobian, which costs far more than a residual
MOST_CORRECTIONS, WANTED_FALL = 6, 0.5  # a restoration that converges more slowly came from too long a step
SMALLEST_SPREAD = 1e-14  # of the frame's squared lengths, below which a direction is rounding


class Framed(eqx.Module):
    point: QPoint
    frame: Float[Array, "p d"]
    residual: Float[Array, ""]


class Surroundings(eqx.Module):
    smoothing: Smoothing
    sampled: Any
    grid: Collocation


class Projection(QMethod):
    defaults: ClassVar[Defaults] = Defaults("bfgs", {"h2": 24, "hinf": 12}, {"h2": 400, "hinf": 400})
    steps_per_round: ClassVar[int] = 12
    cautious: ClassVar[bool] = True

    def begin(self, data: Data, variables: Variables) -> Start:
        scaled, space = data
        point = space.point(scaled, variables.controller)
        smoothing = first_smoothing(scaled, space.loops(scaled, point), self.frequencies)
        shape = len(flatten(point)), _dimension(scaled, point)
        framed = Framed(point, jnp.array(np.random.default_rng(0).normal(size=shape)), jnp.zeros(()))
        cost = jnp.exp(space.log_cost(scaled, point, smoothing, space.sampled(scaled, smoothing)))
        context = self._survey(data, point, smoothing, cost)
        return new_start(begin_descent(framed, jnp.zeros(shape[1]), self.optimizer), context, point)

    def evaluate(self, data: Data, context: Surroundings, point: Framed, step: Array) -> Evaluation:
        scaled, space = data
        moved = replace(point, point=step_from(point.point, point.frame @ step))
        framed = _restore(scaled, space, context.grid, moved)
        value, gradient = jax.value_and_grad(space.log_cost, 1)(
            scaled, framed.point, context.smoothing, context.sampled
        )
        value = jnp.where(framed.residual <= RESTORED, value, jnp.inf)
        return Evaluation(framed, value, flatten(gradient) @ framed.frame, jnp.exp(value))

    def tolerance(self, data: Data, context: Surroundings) -> Float[Array, ""]:
        return settling_tolerance(data[0], context.smoothing, SHARPEST)

    def review(self, data: Data, start: Start) -> Start:
        scaled, space = data
        framed = _rebased(scaled, space, start.descent.best.point)
        loops = space.loops(scaled, framed.point)
        seen = sharpen(scaled, start.context.smoothing, loops, start.descent.settled, SHARPEST)
        start = keep_if_better(start, framed.point, seen.cost, framed.residual)
        start = replace(start, context=self._survey(data, framed.point, seen.smoothing, seen.cost))
        negligible = ROUNDING_ALLOWANCE * scaled.negligible_cost
        start = conclude(start, self.optimizer, seen.changed, seen.final, negligible)
        # The new frequency set turns the frame a little, and the gradient's coordinates with it.
        return replace(start, descent=replace(moved_to(start.descent, framed), stale=jnp.array(True)))

    def _survey(self, data: Data, point: QPoint, smoothing: Smoothing, cost: Array) -> Surroundings:
        scaled, space = data
        grid = collocate(scaled, space, point, self.frequencies, self.metric, cost)
        return Surroundings(smoothing, space.sampled(scaled, smoothing), grid)


class FixedOrderProjection(Projection):
    space: ClassVar[type[QSpace]] = FixedOrderSpace
    defaults: ClassVar[Defaults] = Defaults("bfgs", {"h2": 24}, {"h2": 800})


def _dimension(scaled: ScaledProblem, point: QPoint) -> int:
    """Of the set of realizable controllers of the problem's form."""
    problem = scaled.problem
    if problem.max_rate is not None:
        return len(flatten(point.witness))
    phases = problem.controller_fields**2 if problem.feedthrough is None else 0
    return phases + problem.width * problem.modes * (1 if problem.passive else 2)


def _rebased(scaled: ScaledProblem, space: QSpace, framed: Framed) -> Framed:
    flat, rebuild = ravel_pytree(framed.point)
    moved, along = jax.linearize(lambda flat: flatten(space.rebased(scaled, rebuild(flat))), flat)
    return Framed(rebuild(moved), jax.vmap(along, 1, 1)(framed.frame), framed.residual)


def _restore(scaled: ScaledProblem, space: QSpace, grid: Collocation, start: Framed) -> Framed:
    """Return to the constraint by the shortest way in the metric, and carry the frame along."""

    def correct(carry: tuple[Framed, Array, Array]) -> tuple[Framed, Array, Array]:
        point = carry[0].point
        linear = linearise(scaled, space, grid, point)
        gap = jnp.linalg.norm(linear.residual)
        # Far from the constraint, the weight falls to that of a Levenberg-Marquardt step.
        weight = jnp.minimum(linear.stiff, MARQUARDT_WEIGHT / gap**2)
        root = linear.regularised(weight)
        projector, pull = root @ root.T, linear.unwhiten @ root

        def chord(_: Array, state: tuple[QPoint, Array]) -> tuple[QPoint, Array]:
            point = step_from(state[0], -weight * pull @ ((state[1] @ linear.jacobian) @ root))
            return point, residual(scaled, space, grid, point)

        point, left = jax.lax.fori_loop(0, CHORD_STEPS, chord, (point, linear.residual))
        frame = _carry(start.frame, linear, projector @ projector)
        return Framed(point, frame, jnp.linalg.norm(left)), gap, carry[2] + 1

    def unfinished(carry: tuple[Framed, Array, Array]) -> Array:
        framed, gap, count = carry
        return (gap > RESTORED) & (framed.residual < WANTED_FALL * gap) & (count < MOST_CORRECTIONS)

    first = (replace(start, residual=jnp.zeros(())), jnp.array(jnp.inf, float), jnp.array(0))
    return jax.lax.while_loop(unfinished, correct, first)[0]


def _carry(frame: Float[Array, "p d"], linear: Linearisation, projector: Array) -> Float[Array, "p d"]:
    """The nearest frame in the null space that is orthonormal and free of changes of Q's state basis."""
    if frame.size == 0:
        return frame
    metric, identity = linear.unwhiten.T @ linear.metric @ linear.unwhiten, jnp.eye(len(frame))
    along = projector @ metric @ projector
    visible = jnp.linalg.solve(along + GAUGE * identity, along)
    frame = projector @ (visible @ (visible @ solve_triangular(linear.unwhiten, frame)))
    values, vectors = jnp.linalg.eigh(frame.T @ (metric + SHARE * identity) @ frame)
    return (
        linear.unwhiten
        @ frame
        @ (vectors / jnp.sqrt(jnp.maximum(values, SMALLEST_SPREAD * values[-1])))
        @ vectors.T
    )
