"""The proof that a controller does what a result says, computed with no frequency grid."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qjax._checks import InputError
from qjax.linalg.spectrum import is_clearly_stable, spectral_abscissa
from qjax.problem.costs import exact_costs, require_fit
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
        cost: from a Lyapunov equation (H2) or from level sets (H-infinity).
        plant_costs: the cost on each plant of a robust design; infinite where the loop is unstable.
    """

    passed: Bool[Array, ""]
    realizability: Float[Array, ""]
    form: Float[Array, ""]
    rate: Float[Array, ""]
    abscissa: Float[Array, ""]
    cost: Float[Array, ""]
    plant_costs: Float[Array, " plants"]


def certify(problem: Problem, controller: StateSpace) -> Certificate:
    """Check that `controller` is realizable, of the asked form and stabilising, and find its cost."""
    require_quantum_fit(problem, controller)
    return _certify(problem, controller)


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
    within_rate = True if problem.max_rate is None else rate <= problem.max_rate * (1 + TOLERANCE)
    A = scaled.physical(scaled.loops(controller).A)
    abscissas = spectral_abscissa(A)
    costs = jnp.where(
        is_clearly_stable(A, abscissas, scaled.problem.plant.A),
        scaled.user_cost(exact_costs(scaled, controller)),
        jnp.inf,
    )
    passed = (jnp.maximum(checked.residual, form) <= TOLERANCE) & within_rate & jnp.isfinite(costs).all()
    return Certificate(
        passed,
        checked.residual,
        form,
        rate * scaled.rate,
        abscissas.max() * scaled.rate,
        scaled.overall(costs),
        costs,
    )
