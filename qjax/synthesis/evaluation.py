"""A set-up judged as it stands, with no search."""

import jax
import numpy as np

from qjax._checks import InputError, is_concrete
from qjax.problem.judging.certificate import TOLERANCE, certify
from qjax.problem.judging.costs import require_fit
from qjax.problem.judging.diagnosis import Diagnosis
from qjax.problem.judging.exact import true_verdicts
from qjax.problem.judging.loops import closed_loop
from qjax.problem.statement import Problem, require_problem
from qjax.quantum import check_realizable
from qjax.synthesis.messages import EVALUATED, Status
from qjax.synthesis.result import Result
from qjax.systems import StateSpace, lft


def evaluate(problem: Problem, controller: StateSpace | None = None) -> Result:
    """The stability and cost of a set-up at its own values, with `controller` or with plain wires.

    The controller must be realizable, but need not have the size or form that the problem asks a design for.
    The status is `Status.SUCCESS`, `Status.UNSTABLE`, or `Status.INFEASIBLE` if a bound or margin is missed.
    Under a JAX transformation, use `cost`.
    """
    require_problem(problem)
    if not is_concrete((problem, controller)):
        raise InputError("evaluate cannot run under jit, vmap or grad. Call qjax.cost or qjax.certify there.")
    if controller is None:
        controller = StateSpace.static(
            np.eye(problem.width) if problem.feedthrough is None else problem.feedthrough
        )
    require_fit(problem, controller)
    lft(problem.plant, controller)  # says so if the loop is ill-posed
    as_built = problem.unconstrained(controller.states // 2)
    certificate = certify(as_built.replace(description=""), controller)
    pole = _rightmost_pole(as_built, controller)
    status = Status.SUCCESS
    if certificate.violation is not None and 0 < certificate.violation < np.inf:
        status = Status.INFEASIBLE
    elif not certificate.passed:
        _require_instability(as_built, controller, float(certificate.abscissa))
        status = Status.UNSTABLE
    code, zero, yes, none, place = jax.device_put((status.value, 0, True, np.zeros(0), pole))
    cost = certificate.cost if certificate.passed else jax.device_put(np.inf)
    diagnosis = Diagnosis(zero, place, yes, yes)
    return Result(code, cost, controller, certificate, cost, none, zero, zero, diagnosis, as_built, EVALUATED)


def _rightmost_pole(problem: Problem, controller: StateSpace) -> complex:
    if problem.delayed is None:
        poles = closed_loop(problem, controller).poles
    else:
        poles = np.asarray(true_verdicts(problem, controller).pole)
    poles = poles[np.isfinite(poles)]
    return complex(poles[poles.real.argmax()]) if poles.size else complex(np.nan)


def _require_instability(problem: Problem, controller: StateSpace, abscissa: float) -> None:
    """Any other reason for a failed certificate is a fault in the input."""
    if not (checked := check_realizable(controller, tolerance=TOLERANCE)):
        raise InputError(f"The controller must be realizable with Θ = J, as a result's is.\n{checked}")
    by_peak = problem.goals[0].parts[0].replace(norm="hinf", objective=None, description="")
    if abscissa < 0 and certify(by_peak, controller).passed:
        raise InputError(
            "The loop is stable, but its cost is infinite. If white noise passes straight to the weighted "
            'outputs, add a weight that falls off, such as a low-pass, or use "hinf". If a force is '
            "sensed, its signal vanishes in the band: try another angle."
        )
