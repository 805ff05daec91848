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

from qjax.optimize.descent import Sample, begin_search, choose, step_from
from qjax.problem.parameters import ControllerParameters
from qjax.problem.scaling import ScaledProblem
from qjax.synthesis.lanes import Lane, conclude, new_lane
from qjax.synthesis.methods.direct import settling_tolerance
from qjax.synthesis.methods.q_constraint import Collocation, Linearisation, collocate, linearise, residual
from qjax.synthesis.methods.q_space import QMethod, QPoint, QSpace
from qjax.synthesis.methods.smoothing import Smoothing, first_smoothing, sharpen

SHARPEST = 8e3
GAUGE = 1e-10  # a direction with less of its damped length in the metric only changes Q's state basis
SHARE = 1e-2  # of the damping in the frame's metric, which keeps steps finite where Q is nearly not minimal
RESTORED = 1e-9  # the largest residual of an iterate


class Framed(eqx.Module):
    point: QPoint
    frame: Float[Array, "p d"]
    residual: Float[Array, ""]


class Surroundings(eqx.Module):
    smoothing: Smoothing
    sampled: Any
    grid: Collocation


class Projection(QMethod):
    metric: str = eqx.field(static=True, default="closed-loop")
    steps_per_round: ClassVar[int] = 12
    cautious: ClassVar[bool] = True

    def begin(self, scaled: ScaledProblem, shared: QSpace, start: ControllerParameters) -> Lane:
        point = shared.point(scaled, start)
        smoothing = first_smoothing(scaled, shared.loops(scaled, point), self.frequencies)
        size, dimension = len(ravel_pytree(point)[0]), _dimension(scaled, point)
        framed = Framed(
            point, jnp.array(np.random.default_rng(0).normal(size=(size, dimension))), jnp.zeros(())
        )
        cost = jnp.exp(shared.log_cost(scaled, point, smoothing, shared.sampled(scaled, smoothing)))
        context = self._survey(scaled, shared, point, smoothing, cost)
        return new_lane(begin_search(framed, jnp.zeros(dimension), self.optimizer), context, point)

    def probe(
        self, scaled: ScaledProblem, shared: QSpace, context: Surroundings, point: Framed, step: Array
    ) -> Sample:
        framed = _restore(
            scaled, shared, context.grid, replace(point, point=step_from(point.point, point.frame @ step))
        )
        value, gradient = jax.value_and_grad(shared.log_cost, 1)(
            scaled, framed.point, context.smoothing, context.sampled
        )
        value = jnp.where(framed.residual <= RESTORED, value, jnp.inf)
        return Sample(framed, value, ravel_pytree(gradient)[0] @ framed.frame, jnp.exp(value))

    def tolerance(self, scaled: ScaledProblem, context: Surroundings) -> Float[Array, ""]:
        return settling_tolerance(scaled, context.smoothing, SHARPEST)

    def review(self, scaled: ScaledProblem, shared: QSpace, lane: Lane) -> Lane:
        framed = _rebased(scaled, shared, lane.search.best.point)
        seen = sharpen(
            scaled, lane.context.smoothing, shared.loops(scaled, framed.point), lane.search.settled, SHARPEST
        )
        better = seen.cost <= lane.cost * (1 + 1e-9)
        kept, cost, gap = choose(
            better, (framed.point, seen.cost, framed.residual), (lane.kept, lane.cost, lane.residual)
        )
        context = self._survey(scaled, shared, framed.point, seen.smoothing, seen.cost)
        lane = replace(lane, context=context, kept=kept, cost=cost, residual=gap)
        lane = conclude(lane, self.optimizer, seen.changed, seen.final, 30 * scaled.negligible_cost)
        # The new frequency set turns the frame a little, and the gradient's coordinates with it.
        best = lane.search.best._replace(point=framed)
        return replace(lane, search=replace(lane.search, best=best, stale=jnp.array(True)))

    def _survey(
        self, scaled: ScaledProblem, space: QSpace, point: QPoint, smoothing: Smoothing, cost: Array
    ) -> Surroundings:
        grid = collocate(scaled, space, point, self.frequencies, self.metric, cost)
        return Surroundings(smoothing, space.sampled(scaled, smoothing), grid)


def _dimension(scaled: ScaledProblem, point: QPoint) -> int:
    """Of the set of realizable controllers of the problem's form."""
    problem = scaled.problem
    if problem.max_rate is not None:
        return len(ravel_pytree(point.witness)[0])
    phases = problem.controller_fields**2 if problem.feedthrough is None else 0
    return phases + problem.width * problem.modes * (1 if problem.passive else 2)


def _rebased(scaled: ScaledProblem, space: QSpace, framed: Framed) -> Framed:
    flat, rebuild = ravel_pytree(framed.point)
    moved, along = jax.linearize(lambda flat: ravel_pytree(space.rebased(scaled, rebuild(flat)))[0], flat)
    return Framed(rebuild(moved), jax.vmap(along, 1, 1)(framed.frame), framed.residual)


def _restore(scaled: ScaledProblem, space: QSpace, grid: Collocation, start: Framed) -> Framed:
    """Return to the constraint by the shortest way in the metric, and carry the frame along."""

    def correct(carry: tuple[Framed, Array, Array]) -> tuple[Framed, Array, Array]:
        point = carry[0].point
        linear = linearise(scaled, space, grid, point)
        gap = jnp.linalg.norm(linear.residual)
        # Far from the constraint, the weight falls to that of a Levenberg-Marquardt step.
        weight = jnp.minimum(linear.stiff, 10 / gap**2)
        root = linear.regularised(weight)
        projector, pull = root @ root.T, linear.unwhiten @ root

        def chord(_: Array, state: tuple[QPoint, Array]) -> tuple[QPoint, Array]:
            point = step_from(state[0], -weight * pull @ ((state[1] @ linear.jacobian) @ root))
            return point, residual(scaled, space, grid, point)

        point, left = jax.lax.fori_loop(0, 2, chord, (point, linear.residual))
        frame = _carry(start.frame, linear, projector @ projector)
        return Framed(point, frame, jnp.linalg.norm(left)), gap, carry[2] + 1

    def unfinished(carry: tuple[Framed, Array, Array]) -> Array:
        framed, gap, count = carry
        return (gap > RESTORED) & (framed.residual < 0.5 * gap) & (count < 6)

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
    return linear.unwhiten @ frame @ (vectors / jnp.sqrt(jnp.maximum(values, 1e-14 * values[-1]))) @ vectors.T
