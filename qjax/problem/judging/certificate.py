"""The proof that a controller does what a result says, computed with no frequency grid."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qjax._checks import InputError
from qjax.linalg.spectrum import is_clearly_stable, spectral_abscissa
from qjax.problem.judging.costs import exact_costs, require_fit
from qjax.problem.judging.delays import require_lossy_rings, true_verdicts
from qjax.problem.parameters import fastest_rate
from qjax.problem.scaling import ScaledProblem, in_time_unit, scale
from qjax.problem.statement import Problem
from qjax.quantum import check_realizable
from qjax.systems import StateSpace

TOLERANCE = 1e-10


class Certificate(eqx.Module):
    """What was checked, in the user's units.

    Attributes:
        passed: the residuals are below 1e-10, the rate is within `max_rate`, the loop is stable and the
            cost is finite.
        realizability: the worst relative residual of the realizability conditions, with Θ = J.
        form: the worst residual of what else was asked: the fixed feedthrough and passivity.
        rate: the controller's fastest rate, max(‖B‖₂², ‖2R‖₂).
        abscissa: the largest real part of a pole of the plant and controller together. Weights do not count.
        cost: from a Lyapunov equation (H2) or from level sets (H-infinity). With delays, stability
            and the cost are those of the true exp(−sτ): see the manual.
        plant_costs: the cost on each plant of a robust design; infinite where the loop is unstable.
        cost_error: with delays, an estimate of the cost's absolute error; otherwise None.
    """

    passed: Bool[Array, ""]
    realizability: Float[Array, ""]
    form: Float[Array, ""]
    rate: Float[Array, ""]
    abscissa: Float[Array, ""]
    cost: Float[Array, ""]
    plant_costs: Float[Array, " plants"]
    cost_error: Float[Array, ""] | None = None


def certify(problem: Problem, controller: StateSpace) -> Certificate:
    """Check that `controller` is realizable, of the asked form and stabilising, and find its cost."""
    require_quantum_fit(problem, controller)
    require_lossy_rings(problem, controller.D)
    certificate = _certify(problem.replace(tuning=None), controller)
    return certificate if problem.delayed is None else with_true_delays(problem, controller, certificate)


def with_true_delays(problem: Problem, controller: StateSpace, of_model: Certificate) -> Certificate:
    """The certificate with all that depends on the delays found again."""
    verdicts = true_verdicts(problem, controller)
    costs = jnp.where(verdicts.resolved & verdicts.stable, verdicts.cost, jnp.inf)
    return replace(
        of_model,
        passed=_has_the_form(problem, of_model) & jnp.isfinite(costs).all(),
        abscissa=-verdicts.decay.min(),
        cost=costs.max() if problem.worst else costs.mean(),
        plant_costs=costs,
        cost_error=verdicts.error.max(),
    )


def _has_the_form(problem: Problem, found: Certificate) -> Bool[Array, ""]:
    within_rate = True if problem.max_rate is None else found.rate <= problem.max_rate * (1 + TOLERANCE)
    return (jnp.maximum(found.realizability, found.form) <= TOLERANCE) & within_rate


def require_quantum_fit(problem: Problem, controller: StateSpace, name: str = "controller") -> None:
    require_fit(problem, controller, name)
    if controller.states % 2 or controller.states > 2 * problem.modes:
        raise InputError(
            f"{name} has {controller.states} states, but the problem allows at most {problem.modes} "
            "modes of two states each. Raise `modes`, or give a smaller controller."
        )


@jax.jit
def _certify(problem: Problem, controller: StateSpace) -> Certificate:
    scaled = scale(problem)
    return certify_scaled(scaled, in_time_unit(controller, scaled.rate))


def certify_scaled(scaled: ScaledProblem, controller: StateSpace) -> Certificate:
    problem = scaled.problem
    checked = check_realizable(controller)
    form = checked.passive_residual if problem.passive else jnp.zeros(())
    if problem.feedthrough is not None:
        form = jnp.maximum(form, jnp.linalg.norm(controller.D - problem.feedthrough))
    rate = fastest_rate(controller)
    A = scaled.physical(scaled.loops(controller).A)
    abscissas = spectral_abscissa(A)
    costs = jnp.where(
        is_clearly_stable(A, abscissas, scaled.problem.plant.A),
        scaled.user_cost(exact_costs(scaled, controller)),
        jnp.inf,
    )
    found = Certificate(
        jnp.array(False), checked.residual, form, rate, abscissas.max(), scaled.overall(costs), costs
    )
    passed = _has_the_form(problem, found) & jnp.isfinite(costs).all()
    return replace(found, passed=passed, rate=rate * scaled.rate, abscissa=found.abscissa * scaled.rate)
