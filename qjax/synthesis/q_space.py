"""What `penalty` and `projection` share: a point in the space of Q, its cost, and its way back to K."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from qjax.linalg import solve
from qjax.synthesis.feedthrough import leak_penalty
from qjax.synthesis.focus import Focus
from qjax.synthesis.lanes import Lane, Method
from qjax.synthesis.parameters import ControllerParameters
from qjax.synthesis.rounding import round_to_realizable
from qjax.synthesis.sampling import products, sample
from qjax.synthesis.smooth_peak import log_smooth_peak
from qjax.synthesis.task import Task, stack_of_one
from qjax.systems import StateSpace, h2_squared, resolvent_response
from qjax.youla import (
    CoprimeFactors,
    ModelMatching,
    YoulaParameter,
    controller_from_q,
    coprime_factors,
    model_matching,
    q_from_controller,
)


class QPoint(eqx.Module):
    """The variables of a search over Q.

    `witness` holds a free K(∞), from which D_Q follows. Under `max_rate` it is a whole bounded controller
    that K must equal, because no condition on Q alone bounds the rates of K's realisation.
    """

    dynamics: Float[Array, "n n"]  # S above the diagonal, N on and below it
    B: Float[Array, "n 2k"]
    C: Float[Array, "2k n"]
    witness: ControllerParameters


class QSpace(eqx.Module):
    factors: CoprimeFactors
    matching: ModelMatching

    def point(self, task: Task, start: ControllerParameters) -> QPoint:
        Q = YoulaParameter.from_system(q_from_controller(self.factors, start.controller(task.problem)))
        if task.problem.max_rate is None:
            start = ControllerParameters(start.D, start.M[:, :0], start.R[:0, :0])
        return QPoint(Q.S + Q.N, Q.B, Q.C, start)

    def rebased(self, task: Task, point: QPoint) -> QPoint:
        """The same Q in a well-scaled state basis again."""
        Q = YoulaParameter.from_system(self.system(task, point))
        witness = point.witness
        if witness.D is not None and task.problem.max_rate is None:
            witness = replace(witness, D=witness.feedthrough(task.problem))
        return QPoint(Q.S + Q.N, Q.B, Q.C, witness)

    def system(self, task: Task, point: QPoint) -> StateSpace:
        D = point.witness.feedthrough(task.problem)
        D_Q = solve(jnp.eye(len(D)) - D @ self.factors.P22.D, D)
        return YoulaParameter(
            jnp.triu(point.dynamics, 1), jnp.tril(point.dynamics), point.B, point.C, D_Q
        ).system()

    def loops(self, task: Task, point: QPoint) -> StateSpace:
        return stack_of_one(self.matching.closed_loop(self.system(task, point)))

    def sampled(self, task: Task, focus: Focus) -> Complex[Array, "f z w"] | None:
        """[[T0, T1], [T2, 0]] on the cost's grid, which stays fixed for a round."""
        return None if task.problem.norm == "h2" else resolvent_response(self.matching.system, focus.omega[0])

    def log_cost(self, task: Task, point: QPoint, focus: Focus, sampled: Any) -> Float[Array, ""]:
        Q, width = self.system(task, point), task.problem.width
        if task.problem.norm == "h2":
            energy = jnp.maximum(h2_squared(self.matching.closed_loop(Q)), 1e-300)
            return jnp.log(energy) + leak_penalty(task, point.witness.feedthrough(task.problem))

        T0, T1, T2 = sampled[:, :-width, :-width], sampled[:, :-width, -width:], sampled[:, -width:, :-width]
        return log_smooth_peak(T0 + products(T1, products(sample(Q, focus.omega[0]), T2)), focus.sharpness)


class QMethod(Method):
    def prepare(self, task: Task) -> QSpace:
        problem = task.problem
        factors = coprime_factors(problem.plant[-problem.width :, -problem.width :])
        return QSpace(
            factors, model_matching(problem.plant, factors, problem.input_weight, problem.output_weight)
        )

    def controller(self, task: Task, shared: QSpace, lane: Lane) -> StateSpace:
        if task.problem.max_rate is not None:
            return lane.kept.witness.controller(task.problem)
        K = controller_from_q(shared.factors, shared.system(task, lane.kept))
        return round_to_realizable(task.problem, K, lane.kept.witness.feedthrough(task.problem))
