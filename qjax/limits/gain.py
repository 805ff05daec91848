"""What a design gains over the simple alternatives, and the likely reason when that is nothing."""

from typing import Any

import numpy as np

from qjax.problem.judging.loops import Loop, closed_loop, frequency_grid, weighted_response
from qjax.problem.statement import Problem
from qjax.systems import StateSpace

ALTERNATIVES = {
    "open_loop": "no controller",
    "wires": "plain wires",
    "best_homodyne": "the best homodyne feedback",
    "untuned": "the file's own values",
}
SAME = {"h2": 1e-4, "hinf": 1e-3}  # costs this close are equal, for all that a search can tell
UNSEEN = 1e-12  # a gain this far below the plant's others is rounding


def best_alternative(baselines: dict[str, Any], names: tuple[str, ...] = tuple(ALTERNATIVES)) -> str | None:
    """The cheapest of these baselines, and the simplest among equals. None if none is finite."""
    costs = {name: cost for name in names if (cost := (baselines.get(name) or {}).get("cost")) is not None}
    return next(
        (name for name in costs if costs[name] - min(costs.values()) <= SAME["h2"] * abs(costs[name])), None
    )


def no_gain(problem: Problem, controller: StateSpace, cost: float, baselines: dict[str, Any]) -> str:
    """Sentences for a design that does no better than having no controller, and otherwise none."""
    # Only the wires' baseline heeds a constraint.
    name = best_alternative(baselines, ("wires",) if problem.is_composite else ("open_loop", "wires"))
    if name is None or cost < baselines[name]["cost"] - SAME[problem.norm] * abs(baselines[name]["cost"]):
        return ""
    verdict = (
        f"The design gained nothing: with {ALTERNATIVES[name]} the cost is {baselines[name]['cost']:.7g}."
    )
    return f"{verdict} {_likely_reason(problem, controller, cost, baselines)}"


def _likely_reason(problem: Problem, controller: StateSpace, cost: float, baselines: dict[str, Any]) -> str:
    plant, width = Loop.of(problem.plant), problem.width
    gains = np.abs(plant.response(frequency_grid(problem, [plant])))
    if gains[:, :-width, -width:].max() <= UNSEEN * gains.max():
        return "Nothing that leaves the controller reaches the signals in the cost. Check the paths."
    if (
        problem.norm == "hinf"
        and problem.is_one_norm
        and _gain_far_off(problem, controller) >= cost * (1 - SAME["hinf"])
    ):
        return (
            "The likely reason: the peak is that of light that passes straight through, far from every "
            "resonance, where a controller's modes do nothing. Weight the band that matters, or give the "
            'controller a second field and a "free" feedthrough, so that it can send that light elsewhere.'
        )
    bound = baselines.get("lower_bound", {}).get("cost")
    if bound is not None and cost <= bound * (1 + SAME["h2"]):
        return "No linear controller does better, even one that is not realizable."
    if gains[:, -width:, :-width].max() <= UNSEEN * gains.max():
        return "The likely reason: none of the cost's inputs reaches the controller. Check the paths."
    changes = ["more modes", "another field"]
    changes += ["a pump (passive = false)"] * problem.passive
    changes += ['a "free" feedthrough'] * (problem.feedthrough is not None)
    changes += ["a higher max_rate"] * (problem.max_rate is not None)
    return (
        "The likely reason: the cost is already at its quantum noise, or this form of controller cannot act "
        f"on it. Try {', '.join(changes[:-1])} or {changes[-1]}."
    )


def _gain_far_off(problem: Problem, controller: StateSpace) -> float:
    loop = closed_loop(problem, controller)
    far = frequency_grid(problem, [loop])[-1:] / UNSEEN**0.5
    return float(np.linalg.norm(weighted_response(problem, loop, far)[0], 2))
