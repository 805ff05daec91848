"""Stabilising realizable starts, by a homotopy in the shift of the loop's poles.

Random controllers almost never stabilise an unstable plant. But A - shift·I is stable for a shift above
the loop's spectral abscissa, and shrinking its Gramian pushes the poles left, so the shift can follow.
"""

from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from qjax.synthesis.descent import Sample, begin_search, refresh
from qjax.synthesis.direct import step_from
from qjax.synthesis.feedthrough import leak_penalty
from qjax.synthesis.lanes import Lane, Method, new_lane
from qjax.synthesis.parameters import ControllerParameters
from qjax.synthesis.task import Task, poles
from qjax.systems import StateSpace, h2_squared

STABILISER_STEPS = 600


def spectral_abscissa(A: Float[Array, "... n n"]) -> Float[Array, "..."]:
    return poles(A).real.max(axis=-1, initial=-jnp.inf)


def is_clearly_stable(A: Float[Array, "... n n"], abscissa: Float[Array, "..."]) -> Bool[Array, "..."]:
    """Whether the poles lie left of the axis by more than their rounding error."""
    return abscissa < -1e-14 * jnp.linalg.norm(A, axis=(-2, -1))


def _size(parameters: ControllerParameters) -> Float[Array, ""]:
    return jnp.sum(parameters.M**2) + jnp.sqrt(1 + jnp.sum(parameters.R**2)) - 1


class Stabiliser(Method):
    steps_per_round: ClassVar[int] = 6
    cautious: ClassVar[bool] = True

    def begin(self, task: Task, shared: Any, start: ControllerParameters) -> Lane:
        # A weight on the controller's size keeps it near the size it was drawn at, and then fades.
        thrift = 0.003 / (0.3 + _size(start))
        search = begin_search(start, ravel_pytree(start)[0], self.optimizer)
        return self.review(task, shared, new_lane(search, jnp.array([jnp.inf, thrift]), start))

    def probe(self, task: Task, shared: Any, context: Array, point: Any, step: Array) -> Sample:
        shift, thrift = context

        def log_gramian(parameters: ControllerParameters) -> Array:
            controller = parameters.controller(task.problem)
            A = task.loops(controller).A
            identity = jnp.eye(A.shape[-1])
            traces = jax.vmap(
                lambda A: h2_squared(StateSpace(A - shift * identity, identity, identity, 0 * identity))
            )(A)
            return jnp.log(traces.sum()) + thrift * _size(parameters) + leak_penalty(task, controller.D)

        point = step_from(point, step)
        value, gradient = jax.value_and_grad(log_gramian)(point)
        return Sample(point, value, ravel_pytree(gradient)[0], value)

    def tolerance(self, task: Task, context: Array) -> Float[Array, ""]:
        return jnp.array(1e-4)

    def review(self, task: Task, shared: Any, lane: Lane) -> Lane:
        point = lane.search.best.point
        A = task.loops(point.controller(task.problem)).A
        abscissas = spectral_abscissa(A)
        stable, abscissa = is_clearly_stable(A, abscissas).all(), abscissas.max()
        shift = abscissa + jnp.maximum(jnp.minimum(0.3 * abscissa, 0.5 * (lane.context[0] - abscissa)), 1e-11)
        search = refresh(lane.search, self.optimizer, jnp.array(True))
        context = jnp.stack([shift, 0.85 * lane.context[1]])
        finished = stable | jnp.isnan(abscissa)
        return replace(lane, search=search, context=context, kept=point, finished=finished, converged=stable)

    def controller(self, task: Task, shared: Any, lane: Lane) -> StateSpace:
        return lane.kept.controller(task.problem)
