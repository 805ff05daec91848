"""The proof that a controller does what a result says, computed with no frequency grid."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qjax._checks import InputError
from qjax._display import Shown, fields_text
from qjax.linalg.spectrum import is_clearly_stable, spectral_abscissa
from qjax.optimize.trees import TINY
from qjax.problem.criteria import Criterion, excesses
from qjax.problem.judging.costs import part_costs, require_fit
from qjax.problem.judging.exact import Costs, gathered, has_shortcuts, require_lossy_rings, true_costs
from qjax.problem.parameters import fastest_rate
from qjax.problem.scaling import ScaledProblem, in_time_unit, scale
from qjax.problem.statement import Problem
from qjax.quantum import check_realizable
from qjax.systems import StateSpace

TOLERANCE = 1e-10


class Certificate(Shown):
    """What was checked, in the user's units.

    Attributes:
        passed: the residuals are below 1e-10, the rate is within `max_rate`, the loop is stable, the
            cost is finite, and every bound and margin holds.
        realizability: the worst relative residual of the realizability conditions, with Θ = J.
        form: the worst residual of what else was asked: the fixed feedthrough and passivity.
        rate: the controller's fastest rate, max(‖B‖₂², ‖2R‖₂).
        abscissa: the largest real part of a pole of the plant and controller together. Weights do not count.
        cost: from a Lyapunov equation (H2) or from level sets (H-infinity). With delays, stability
            and the cost are those of the true exp(−sτ): see the manual.
        plant_costs: the cost on each plant of a robust design; infinite where the loop is unstable.
        cost_error: with delays or a force to sense, an estimate of the cost's absolute error.
        controller_abscissa: that of the controller alone, if it must be stable.
        goal_values: with several goals, bounds or margins, the value of each goal.
        violation: then too, the summed shares by which bounds and margins are missed; 0 if all hold.
    """

    passed: Bool[Array, ""]
    realizability: Float[Array, ""]
    form: Float[Array, ""]
    rate: Float[Array, ""]
    abscissa: Float[Array, ""]
    cost: Float[Array, ""]
    plant_costs: Float[Array, " plants"]
    cost_error: Float[Array, ""] | None = None
    controller_abscissa: Float[Array, ""] | None = None
    goal_values: Float[Array, " goals"] | None = None
    violation: Float[Array, ""] | None = None

    def _in_words(self) -> str | None:
        count, size = int(self.passed.sum()), self.passed.size
        verdict = f"{count} of {size} passed." if self.passed.ndim else "Passed." if count else "Not passed."
        return f"{verdict}\n{fields_text(self)}"


def certify(problem: Problem, controller: StateSpace) -> Certificate:
    """Check that `controller` is realizable, of the asked form and stabilising, and find its cost."""
    require_quantum_fit(problem, controller)
    require_lossy_rings(problem, controller.D)
    certificate = _certify(problem.replace(tuning=None), controller)
    return without_shortcuts(problem, controller, certificate) if has_shortcuts(problem) else certificate


def without_shortcuts(problem: Problem, controller: StateSpace, of_model: Certificate) -> Certificate:
    """The certificate with all that a search only approximates found again."""
    of_parts, error, decay = true_costs(problem, controller)
    if decay is None:  # the model's verdict on stability stands
        of_parts = [jnp.where(jnp.isfinite(of_model.plant_costs), costs, jnp.inf) for costs in of_parts]
    found = replace(of_model, abscissa=of_model.abscissa if decay is None else -decay, cost_error=error)
    goals = problem.goals if problem.is_composite else ()
    return _completed(problem, goals, found, gathered(goals, of_parts, problem.worst))


def _completed(
    problem: Problem, goals: tuple[Criterion, ...], found: Certificate, costs: Costs
) -> Certificate:
    """With the costs and the verdict. The rates in `found` are in the units of `problem`."""
    found = replace(found, cost=costs.total, plant_costs=costs.of_plants)
    within_rate = True if problem.max_rate is None else found.rate <= problem.max_rate * (1 + TOLERANCE)
    has_form = (jnp.maximum(found.realizability, found.form) <= TOLERANCE) & within_rate
    sound = has_form & jnp.isfinite(costs.of_plants).all()
    if not goals:
        return replace(found, passed=sound)
    # Each shortfall in decay is a share of what was asked, or of what was found if that is more.
    asked = 0.0 if problem.min_decay is None else problem.min_decay
    abscissas = [value for value in (found.abscissa, found.controller_abscissa) if value is not None]
    slow = [
        jnp.where(value < -asked, 0.0, (value + asked) / (asked + jnp.abs(value) + TINY) + TINY)
        for value in abscissas
    ]
    violation = jnp.maximum(excesses(goals, costs.of_goals), 0.0).sum() + sum(slow)
    violation = jnp.where(sound, violation, jnp.inf)
    return replace(found, passed=violation == 0, goal_values=costs.of_goals, violation=violation)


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
    stable = is_clearly_stable(A, abscissas, problem.plant.A)
    costs = [jnp.where(stable, each, jnp.inf) for each in part_costs(scaled, controller)]
    own = spectral_abscissa(controller.A) if problem.stable_controller else None
    unknown = jnp.array(jnp.nan)
    found = Certificate(unknown, checked.residual, form, rate, abscissas.max(), unknown, unknown, None, own)
    found = _completed(problem, scaled.criteria, found, gathered(scaled.criteria, costs, scaled.worst))
    rates = jax.tree.map(lambda value: value * scaled.rate, (found.rate, found.abscissa, own))
    return replace(found, rate=rates[0], abscissa=rates[1], controller_abscissa=rates[2])
