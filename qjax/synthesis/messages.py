"""How a synthesis ended, and that in words."""

from enum import IntEnum
from typing import Any

import numpy as np

from qjax.limits.baselines import simple_baselines
from qjax.limits.gain import ALTERNATIVES, best_alternative, no_gain
from qjax.limits.gap import share_rounded_up
from qjax.problem.judging.diagnosis import pole_in_words
from qjax.problem.judging.threshold import runs_to_threshold

EVALUATED = "evaluate"  # in place of a method's name
SUCCESS_MESSAGES = {
    "controller": "Certified: the controller is physically realizable and the loop is stable.",
    "tuned": "Certified: the set-up is stable at the tuned values.",
    EVALUATED: "Stable.",
}


class Status(IntEnum):
    """How a synthesis ended. The first three are certified; only SUCCESS has derivatives."""

    SUCCESS = 0
    NOT_STATIONARY = 1
    RATES_GROWING = 2
    NOT_FOUND = 3
    IMPOSSIBLE = 4
    INVALID = 5
    UNSTABLE = 6  # only from `evaluate`
    INFEASIBLE = 7


def status_message(result: Any) -> str:
    status, problem = Status(int(result.status)), result.problem
    if status == Status.INFEASIBLE:
        return _shortfall(result)
    if result.method == EVALUATED:
        return SUCCESS_MESSAGES[EVALUATED] if result.certified else _instability(result)
    if status == Status.NOT_FOUND:
        return _failure(result)
    if not result.certified:
        return result.diagnosis.message
    if status == Status.RATES_GROWING:
        return (
            "Certified, but the cost keeps falling only as the controller's rates grow: the search "
            f"stopped at {float(result.certificate.rate):.3g}. Set max_rate to what you can build."
        )
    if problem.min_decay is None and runs_to_threshold(
        problem, result.controller, status == Status.SUCCESS, bool(result.tuned)
    ):
        return (
            "Certified, but the cost falls only toward threshold, where the loop oscillates: the search "
            f"stopped with a decay of {-float(result.certificate.abscissa):.2g}, which no experiment can "
            "hold. Set min_decay to the margin that you need."
        )
    if status == Status.SUCCESS:
        return SUCCESS_MESSAGES["tuned" if problem.idle else "controller"]
    if problem.delayed is not None and not result.agrees_with_model:
        return (
            f"Certified with the true delays, but their model of order {problem.delay_order} gives "
            f"{float(result.cost_before_rounding):.7g}, so a lower cost may exist. More loss in a delay's "
            "ring, a weight that falls off sooner, or a max_rate would make the model better."
        )
    if result.certificate.cost_error is not None and not result.agrees_with_model:
        return (
            "Certified, but the design has features too narrow for the search's grid, on which it costs "
            f"{float(result.cost_before_rounding):.7g}. Set min_decay to rule them out."
        )
    return "Certified, but not at a stationary point. More steps may lower the cost."


def summary(result: Any) -> str:
    """What a result prints as."""
    if not result.certified:
        return status_message(result)
    problem, certificate, verdict = result.problem, result.certificate, status_message(result)
    rows = {f"cost ({'squared H2' if problem.norm == 'h2' else 'H-infinity'})": f"{float(result.cost):.8g}"}
    if problem.is_composite:
        rows = {"cost": f"{float(result.cost):.8g}"}
    for index, (goal, value) in enumerate(_goal_values(result), start=1):
        bound = "" if goal.at_most is None else f", at most {float(goal.at_most):.8g}"
        rows[f"goal {index}"] = f"{value:.8g}{bound} ({goal.name})"
    for name, value in result.tuned.items():
        rows[name] = (
            f"{float(value):.8g}"
            + ("", " (on its upper bound)", " (on its lower bound)")[int(result.on_bound[name])]
        )
    if result.method != EVALUATED:
        rows["method"] = f"{result.method}, {int(result.steps)} steps"
        rows["starts at best"] = f"{int(result.starts_at_best)} of {len(result.start_costs)}"
    if not problem.idle:
        rows["controller poles"] = np.array2string(np.linalg.eigvals(result.controller.A), precision=4)
        rows["realizability residual"] = f"{float(certificate.realizability):.1e}"
    rows["slowest closed-loop decay"] = f"{-float(certificate.abscissa):.4g}"
    if certificate.cost_error is not None:
        rows["error of the cost"] = f"{float(certificate.cost_error):.1e}"
    if result.limit is not None and result.limit.lower > 0:
        gap = share_rounded_up(float(result.cost / result.limit.lower) - 1)
        rows["quantum limit"] = f"{float(result.limit.lower):.8g}, so this is within {gap} of it"
    if not problem.idle and result.method != EVALUATED:
        baselines = simple_baselines(problem)
        if (name := best_alternative(baselines)) is not None:
            rows[f"with {ALTERNATIVES[name]}"] = f"{baselines[name]['cost']:.8g}"
        verdict += " " + no_gain(problem, result.controller, float(result.cost), baselines)
    return "\n".join([verdict.strip(), *(f"  {name:<26} {value}" for name, value in rows.items())])


def _goal_values(result: Any) -> list[tuple[Any, float]]:
    values = result.certificate.goal_values if result.problem.criteria else ()
    return list(zip(result.problem.criteria, map(float, values), strict=True))


def _shortfall(result: Any) -> str:
    problem, found = result.problem, result.certificate
    misses = [
        f"goal {index} ({goal.name}) is {value:.6g}, above its bound of {float(goal.at_most):.6g}"
        for index, (goal, value) in enumerate(_goal_values(result), start=1)
        if goal.at_most is not None and value > goal.at_most
    ]
    asked = 0.0 if problem.min_decay is None else float(problem.min_decay)
    for name, abscissa in (("loop", found.abscissa), ("controller alone", found.controller_abscissa)):
        if abscissa is not None and abscissa >= -asked:
            misses.append(f"the {name} decays at {-float(abscissa):.6g}, not above {asked:.6g}")
    if result.method == EVALUATED:
        return f"Stable, but {'; and '.join(misses)}."
    return (
        f"No design was found that meets the constraints, which may contradict one another. At the nearest, "
        f"{'; and '.join(misses)}. Relax one, or allow the design more."
    )


def _instability(result: Any) -> str:
    pole, costs = complex(result.diagnosis.pole), np.asarray(result.certificate.plant_costs)
    if len(costs) > 1:
        return f"Unstable on {np.sum(~np.isfinite(costs))} of the {len(costs)} samples of the spread."
    if not np.isfinite(pole):
        return "Not shown to be stable: the delays' resonances are too many to resolve."
    side = "" if pole.real > 0 else ", which rounding cannot tell from the axis"
    return f"Unstable: the loop has a pole at s = {pole_in_words(pole)}{side}, so it has no steady state."


def _failure(result: Any) -> str:
    problem, starts, stabilised = result.problem, len(result.start_costs), int(result.stabilised)
    if problem.delayed is not None and np.isfinite(result.cost_before_rounding):
        return (
            f"No design was found: the best on the delays' model of order {problem.delay_order} has no "
            "stable loop of finite cost with the delays themselves. Add loss to any ring through a delay, "
            "or set max_rate or min_decay."
        )
    outcome = "the shift homotopy brought none to a stable loop"
    if stabilised:
        outcome = f"{stabilised} stabilised the plant, but none ended in a certified controller"
    if problem.idle:
        return (
            f"No stable setting was found within the bounds. Of {starts} starts, {outcome}. Widen the bounds."
        )
    kind = "passive" if problem.passive else "active"
    return (
        f"No controller was found, though one may exist. The {result.method} method tried {starts} starts "
        f"with modes = {problem.modes} ({kind}): {outcome}. Try more starts or modes, another "
        "method, or a controller with fewer limits."
    )
