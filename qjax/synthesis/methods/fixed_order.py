"""Q with its matrices kept in the affine set on which K has exactly the problem's order.

A free Q of the right order gives a K with spare states, which only realizability removes. With several modes
some of Q's states are nearly hidden, so the constraint barely feels them, and descent crawls. On this set no
state is spare. In return Q is not stable by construction: the H2 cost refuses a step that makes it unstable.
"""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qjax.problem.parameters import ControllerParameters
from qjax.problem.scaling import ScaledProblem
from qjax.problem.statement import Problem
from qjax.synthesis.methods.q_space import QSpace
from qjax.synthesis.methods.rounding import balanced
from qjax.synthesis.methods.sampling import Factors, factors_by_solves
from qjax.systems import StateSpace
from qjax.youla import q_from_controller


def suits(problem: Problem) -> bool:
    return problem.modes > 1 and problem.norm == "h2" and problem.max_rate is None


class FixedOrderPoint(eqx.Module):
    """Coordinates on that set: the matrices of a K that need not be realizable."""

    A: Float[Array, "n n"]
    B: Float[Array, "n 2k"]
    C: Float[Array, "2k n"]
    witness: ControllerParameters


class FixedOrderSpace(QSpace):
    def point(self, scaled: ScaledProblem, start: ControllerParameters) -> FixedOrderPoint:
        K = start.controller(scaled.problem)
        witness = ControllerParameters(start.D, start.M[:, :0], start.R[:0, :0])
        return self.rebased(scaled, FixedOrderPoint(K.A, K.B, K.C, witness))

    def rebased(self, scaled: ScaledProblem, point: FixedOrderPoint) -> FixedOrderPoint:
        K = balanced(self.factors.P22, self.controller(scaled, point), len(point.A))
        turn = jnp.linalg.svd(jax.lax.stop_gradient(K.A))[0]  # keeps slow states apart from fast ones
        witness = point.witness if point.witness.D is None else replace(point.witness, D=K.D)
        return FixedOrderPoint(turn.T @ K.A @ turn, turn.T @ K.B, K.C @ turn, witness)

    def controller(self, scaled: ScaledProblem, point: FixedOrderPoint) -> StateSpace:
        return StateSpace(point.A, point.B, point.C, point.witness.feedthrough(scaled.problem))

    def system(self, scaled: ScaledProblem, point: FixedOrderPoint) -> StateSpace:
        return q_from_controller(self.factors, self.controller(scaled, point))

    @staticmethod
    def resolvent_factors(Q: StateSpace, omega: Float[Array, " f"]) -> Factors:
        return factors_by_solves(Q, omega)
