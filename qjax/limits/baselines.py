"""The costs that a design is compared with, each with the reason when there is none."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from qjax._jax.compilation import Programs, one_off
from qjax.limits.classical import homodyne_cost, lower_bound, open_loop_cost, wired_cost
from qjax.problem.statement import Problem

LABELS = {
    "open_loop": "no controller",
    "wires": "plain wires",
    "homodyne": "homodyne of q + LQG",
    "best_homodyne": "best homodyne + LQG",
    "lower_bound": "lower bound",
}

_COSTS: dict[str, Callable] = {
    "open_loop": open_loop_cost,
    "wires": wired_cost,
    "homodyne": jax.vmap(homodyne_cost, (None, 0)),
    "lower_bound": lower_bound,
}
# Half a turn in steps of 15°, then finer grids of as many points, down to a quarter of a degree.
ANGLE_SPACINGS, ANGLES_EACH_SIDE = (np.pi / 12, np.pi / 96, np.pi / 768), 6

_NOT_H2 = "defined for H2 only"
_ONE_NORM = "defined for a cost that is one norm"
_NO_LQG = "not finite: this measurement gives no stable loop of finite cost"


@one_off
def _baseline(name: str, *arguments: object) -> Float[Array, ""]:
    return _COSTS[name](*arguments)


def _simple(name: str, problem: Problem, programs: Programs | None) -> Float[Array, ""]:
    return _baseline(name, problem, programs=programs) if problem.delayed is None else _COSTS[name](problem)


def simple_baselines(problem: Problem, programs: Programs | None = None) -> dict[str, Any]:
    """The entries of `baseline_table` that need no design at all."""
    problem = problem.replace(description="", tuning=None)  # each description would compile anew
    if not problem.is_one_norm:
        return {"open_loop": {"cost": None, "note": _ONE_NORM}, "wires": _wires_entry(problem, programs)}
    return {
        "open_loop": _entry(
            _simple("open_loop", problem, programs),
            "vacuum in place of the feedback",
            "not finite: without feedback the plant does not settle, or passes white noise",
        ),
        "wires": _wires_entry(problem, programs),
    }


def baseline_table(
    problem: Problem, programs: Programs | None = None, designed: bool = True
) -> dict[str, Any]:
    """For each of `LABELS`, a cost or None, and a note that says what it is or why it is missing.

    Unless `designed`, those that are designs themselves are left out.
    """
    if problem.idle:
        return _filled({}, "the set-up has no controller")
    table = simple_baselines(problem, programs)
    if problem.norm != "h2" or not problem.is_one_norm:
        return _filled(table, _NOT_H2 if problem.is_one_norm else _ONE_NORM)
    if not designed:
        return _filled(table, "a design itself, which qjax solve finds")
    caveat = ", on the delays' model" * (problem.delayed is not None)
    caveat += ", at the nominal values" * (problem.samples is not None)
    caveat += ", with no margin of stability" * problem.has_margins
    problem, cost_of = (
        problem.replace(description="", tuning=None, samples=None),
        partial(_baseline, programs=programs),
    )
    costs = _by_angle(partial(cost_of, "homodyne", problem))
    angle = _best_angle(costs)
    return table | {
        "homodyne": _entry(costs[0.0], "measurement-based feedback" + caveat, _NO_LQG),
        "best_homodyne": _entry(
            costs[angle], f"the same at the best angle, {np.degrees(angle):.1f}° from q", _NO_LQG
        ),
        "lower_bound": _entry(
            cost_of("lower_bound", problem),
            "the optimum with realizability dropped" + caveat,
            "not regular: with realizability dropped, a control is free or a measurement has no noise",
        ),
    }


def untuned_baseline(problem: Problem, programs: Programs | None = None) -> dict[str, Any]:
    """The entry for a set-up with no controller, at its own values."""
    cost = _simple("wires", problem.replace(description="", tuning=None), programs)
    return _entry(cost, "before tuning", "not finite: the set-up is unstable there, or misses a constraint")


def _filled(table: dict[str, Any], reason: str) -> dict[str, Any]:
    return table | {name: {"cost": None, "note": reason} for name in LABELS if name not in table}


def _wires_entry(problem: Problem, programs: Programs | None) -> dict[str, Any]:
    reason = "not finite: the wired loop does not settle, passes white noise, or misses a constraint"
    return _entry(_simple("wires", problem, programs), "each field passes through unchanged", reason)


def _entry(cost: Any, meaning: str, reason: str) -> dict[str, Any]:
    value = float(cost) if np.isfinite(cost) else None
    return {"cost": value, "note": reason if value is None else meaning}


def _by_angle(costs_at: Callable) -> dict[float, float]:
    """The cost at angles common to all fields, from grids that close in on the best."""
    costs: dict[float, float] = {}
    for spacing in ANGLE_SPACINGS:
        angles = _best_angle(costs) + spacing * np.arange(-ANGLES_EACH_SIDE, ANGLES_EACH_SIDE + 1)
        costs = dict(zip(angles.tolist(), np.asarray(costs_at(angles)).tolist(), strict=True)) | costs
    return costs


def _best_angle(costs: dict[float, float]) -> float:
    return min(costs, key=lambda angle: (costs[angle], abs(angle)), default=0.0)
