"""What `penalty` and `projection` share: a point in the space of Q, its cost, and its way back to K."""

from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from qjax._checks import InputError
from qjax.linalg import solve
from qjax.linalg.small import products
from qjax.optimize.objective import Start
from qjax.optimize.trees import TINY
from qjax.problem.feedthrough import leak_penalty
from qjax.problem.judging.smooth_peak import log_smooth_peak
from qjax.problem.parameters import ControllerParameters
from qjax.problem.scaling import ScaledProblem, stack_of_one
from qjax.problem.statement import Problem
from qjax.synthesis.methods.method import Data, Method
from qjax.synthesis.methods.rounding import round_to_realizable
from qjax.synthesis.methods.sampling import Factors, factors_by_sweeps, sample
from qjax.synthesis.methods.smoothing import Smoothing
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

MOST_PARAMETERS = 2_000  # the constraint's Jacobian has a column for each
JACOBIAN_COPIES = 8  # with its products and factors
ROUNDING_ALLOWANCE = 30  # the loop through Q has three times the states, so its zero is less exact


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

    def point(self, scaled: ScaledProblem, start: ControllerParameters) -> Any:
        Q = YoulaParameter.from_system(q_from_controller(self.factors, start.controller(scaled.problem)))
        if scaled.problem.max_rate is None:
            start = ControllerParameters(start.D, start.M[:, :0], start.R[:0, :0])
        return QPoint(Q.S + Q.N, Q.B, Q.C, start)

    def rebased(self, scaled: ScaledProblem, point: Any) -> Any:
        """The same Q in a well-scaled state basis again."""
        Q = YoulaParameter.from_system(self.system(scaled, point))
        witness = point.witness
        if witness.D is not None and scaled.problem.max_rate is None:
            witness = replace(witness, D=witness.feedthrough(scaled.problem))
        return QPoint(Q.S + Q.N, Q.B, Q.C, witness)

    def system(self, scaled: ScaledProblem, point: Any) -> StateSpace:
        D = point.witness.feedthrough(scaled.problem)
        D_Q = solve(jnp.eye(len(D)) - D @ self.factors.P22.D, D)
        return YoulaParameter(
            jnp.triu(point.dynamics, 1), jnp.tril(point.dynamics), point.B, point.C, D_Q
        ).system()

    def controller(self, scaled: ScaledProblem, point: Any) -> StateSpace:
        return controller_from_q(self.factors, self.system(scaled, point))

    @staticmethod
    def resolvent_factors(Q: StateSpace, omega: Float[Array, " f"]) -> Factors:
        return factors_by_sweeps(Q, omega)

    def response(self, Q: StateSpace, omega: Float[Array, " f"]) -> Complex[Array, "f 2k 2k"]:
        return sample(self.resolvent_factors, Q, omega)

    def loops(self, scaled: ScaledProblem, point: Any) -> StateSpace:
        return stack_of_one(self.matching.closed_loop(self.system(scaled, point)))

    def sampled(self, scaled: ScaledProblem, smoothing: Smoothing) -> Complex[Array, "f z w"] | None:
        """[[T0, T1], [T2, 0]] on the cost's grid, which stays fixed for a round."""
        return (
            None
            if scaled.problem.norm == "h2"
            else resolvent_response(self.matching.system, smoothing.omega[0])
        )

    def log_cost(
        self, scaled: ScaledProblem, point: Any, smoothing: Smoothing, sampled: Any
    ) -> Float[Array, ""]:
        Q, width = self.system(scaled, point), scaled.problem.width
        if scaled.problem.norm == "h2":
            energy = jnp.maximum(h2_squared(self.matching.closed_loop(Q)), TINY)
            return jnp.log(energy) + leak_penalty(scaled, point.witness.feedthrough(scaled.problem))

        T0, T1, T2 = sampled[:, :-width, :-width], sampled[:, :-width, -width:], sampled[:, -width:, :-width]
        return log_smooth_peak(
            T0 + products(T1, products(self.response(Q, smoothing.omega[0]), T2)), smoothing.sharpness
        )


class QMethod(Method):
    space: ClassVar[type[QSpace]] = QSpace

    @classmethod
    def require_fit(cls, name: str, problem: Problem) -> None:
        if problem.samples is not None or problem.tuning is not None:
            raise InputError(
                "A Youla parameter belongs to one plant, so a robust or tuned design needs method "
                f'"direct", not "{name}".'
            )
        if problem.is_composite:
            raise InputError(
                f'"{name}" minimises one norm. Several goals, bounds, margins and objectives need '
                'method "direct".'
            )
        if _parameters(problem) > MOST_PARAMETERS:
            raise InputError(
                f'Q would have {_parameters(problem)} parameters here, and "{name}" takes at most '
                f'{MOST_PARAMETERS}. Use method "direct", or reduce the plant.'
            )

    def working_floats(self, problem: Problem) -> int:
        columns, rows = _parameters(problem), self.grid_size(problem) * problem.width**2
        return super().working_floats(problem) + JACOBIAN_COPIES * columns * (columns + rows)

    def prepare(self, scaled: ScaledProblem) -> QSpace:
        problem = scaled.problem
        factors = coprime_factors(problem.plant[-problem.width :, -problem.width :])
        return self.space(
            factors, model_matching(problem.plant, factors, problem.input_weight, problem.output_weight)
        )

    def controller(self, data: Data, start: Start) -> StateSpace:
        (scaled, space), witness = data, start.kept.witness
        if scaled.problem.max_rate is not None:
            return witness.controller(scaled.problem)
        K = space.controller(scaled, start.kept)
        return round_to_realizable(scaled.problem, K, witness.feedthrough(scaled.problem))


def _parameters(problem: Problem) -> int:
    states = problem.plant.states + 2 * problem.modes
    return states * (states + 2 * problem.width)
