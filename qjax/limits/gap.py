"""How far a design is from the quantum limit, and what would bring it closer."""

import math
from typing import Any

import jax
import numpy as np

from qjax._jax.compilation import Programs
from qjax.limits.quantum.api import find_limit
from qjax.limits.quantum.result import LimitStatus, QuantumLimit
from qjax.problem.criteria import joined
from qjax.problem.statement import Problem

CLOSED = 1e-4  # a gap this small is not worth advice
WORTHWHILE = 1e-3  # the least share of the cost that a pump must save to be named


def why_no_limit(problem: Problem) -> str | None:
    """The reason, if the quantum limit does not apply to the problem."""
    if problem.idle:
        return "The quantum limit bounds controllers, and this set-up has none."
    if problem.samples is not None:
        return "The quantum limit is that of one plant, and this cost is taken over samples of a spread."
    minimised = [goal for goal in problem.goals if goal.factor is not None]
    if any(goal.parts[0].objective is not None for goal in minimised):
        return "The quantum limit bounds a norm, which is convex in Q. This cost is not a norm."
    return None


def limit_table(
    problem: Problem, programs: Programs | None = None, known: QuantumLimit | None = None
) -> dict[str, Any]:
    """The limit as plain data. `lower` is None where there is none, and `message` then says why."""
    if (reason := why_no_limit(problem)) is not None:
        return {"lower": None, "status": "none", "message": reason}
    if problem.criteria:
        return _of_several_goals(problem, programs)
    limit = jax.device_get(find_limit(problem, programs=programs) if known is None else known)
    table = {"lower": None, "status": LimitStatus(int(limit.status)).name.lower(), "message": limit.message}
    if limit.status == LimitStatus.NONE:
        return table
    table |= {
        "lower": float(limit.lower),
        "upper": float(limit.upper) if np.isfinite(limit.upper) else None,
        "message": limit.message + _caveats(problem),
        "added_noise": float(limit.added_noise),
        "vacuum_fields": int(limit.vacuum_fields),
    }
    if problem.passive:
        pumped = find_limit(problem.replace(passive=False), programs=programs)
        table["with_pumps"] = float(pumped.upper) if np.isfinite(pumped.upper) else None
    shown = np.isfinite(limit.spectrum)
    return table | {"omega": limit.omega[shown].tolist(), "spectrum": limit.spectrum[shown].tolist()}


def with_gap(table: dict[str, Any], problem: Problem, cost: float) -> dict[str, Any]:
    """`table` with a design's `gap` above the limit, and both that and the `advice` in words."""
    if not table["lower"] or not math.isfinite(cost):
        return table
    gap = max(cost / table["lower"] - 1, 0.0)
    kind = "passive linear controller" if problem.passive else "linear controller"
    verdict = f"This design is within {share_rounded_up(gap)} of the best of any {kind}"
    verdict += ", on the delays' model" * (problem.delayed is not None)
    verdict += "." if table["status"] == "tight" else ", and may be closer, since the bound is loose."
    return table | {"gap": gap, "verdict": verdict, "advice": " ".join(_advice(table, problem, cost))}


def share_rounded_up(share: float) -> str:
    """As a percentage with two digits, so that "within" stays true."""
    percent = max(100 * share, CLOSED)
    unit = 10.0 ** (math.floor(math.log10(percent)) - 1)
    return f"{math.ceil(percent / unit) * unit:,.10g}%"


def _advice(table: dict[str, Any], problem: Problem, cost: float) -> list[str]:
    advice, fields = [], table.get("vacuum_fields", 0)
    reachable = table.get("upper") is not None and cost > table["upper"] * (1 + CLOSED)
    if reachable and fields:
        advice.append(
            f"The limit adds noise worth {table['added_noise']:.3g} of its cost, so closing the gap takes "
            f'{fields} more vacuum field{"s" * (fields > 1)} (a path "controller") and more modes.'
        )
    elif reachable:
        advice.append(
            "More modes would close the gap" + ", if max_rate allows" * (problem.max_rate is not None) + "."
        )
    elif "upper" in table and cost > table["lower"] * (1 + WORTHWHILE):
        advice.append("More modes may lower the cost, but the rest of the gap may be the bound's own.")
    if table.get("with_pumps") is not None and table["with_pumps"] < cost * (1 - WORTHWHILE):
        advice.append(f"With a pump (passive = false), a cost of {table['with_pumps']:.6g} can be reached.")
    return advice


def _caveats(problem: Problem) -> str:
    modelled = f" It is the limit of the delays' model of order {problem.delay_order}." * (
        problem.delayed is not None
    )
    return modelled + " It leaves out the margins of stability." * problem.has_margins


def _of_several_goals(problem: Problem, programs: Programs | None) -> dict[str, Any]:
    """Each goal is at least its own limit, so their sum is at least the sum of those."""
    lower = 0.0
    for goal in problem.goals:
        if goal.factor is not None:
            limits = [find_limit(part, programs=programs) for part in goal.parts]
            if missing := [limit for limit in limits if limit.status == LimitStatus.NONE]:
                return {"lower": None, "status": "none", "message": missing[0].message}
            lower += float(goal.factor * joined([limit.lower for limit in limits], goal.norm))
    message = (
        f"No {limits[0].controllers} has a lower cost. Each goal was bounded by itself and with no "
        "constraint, so the bound is loose where they conflict."
    )
    return {"lower": lower, "status": "loose", "message": message + _caveats(problem)}
