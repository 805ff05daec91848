"""The cost in a physicist's units: quanta and decibels."""

import math
from collections.abc import Callable

from qjax.files import Design
from qjax.files.reading.text import Document
from qjax.limits.gain import ALTERNATIVES, best_alternative
from qjax.quantum import Goal
from qjax.quantum.goals.entanglement import Entangle
from qjax.quantum.goals.matching import Match
from qjax.quantum.goals.sensing import Sense

Reading = tuple[str, Callable[[float], str]]  # a sentence with a gap, and what fills it for a cost


def headlines(document: Document, design: Design) -> list[str]:
    """A sentence for each goal that has such a unit."""
    problem, sentences = design.problem, []
    values = [goal["value"] for goal in document.get("goals") or ()] or [document["cost"]]
    norms = [goal.norm for goal in problem.criteria] or [problem.norm]
    for goal, norm, value in zip(design.goals, norms, values, strict=False):
        if (reading := _reading(goal, norm)) is None or not value:
            continue
        sentence = reading[0].replace("{}", reading[1](value), 1)
        if problem.samples is not None:
            sentence += " at worst" if problem.worst else " on average"
        name = best_alternative(
            document["baselines"], ("untuned",) if problem.idle else ("open_loop", "wires")
        )
        if name and not problem.criteria and (before := document["baselines"][name]["cost"]):
            sentence += f", against {reading[1](before)} with {ALTERNATIVES[name]}"
        sentences.append(f"{sentence}.")
    return sentences


def _reading(goal: Goal, norm: str) -> Reading | None:
    signals = " and ".join(goal.modes + goal.outputs)
    if isinstance(goal, Sense):
        return f"{{}} of force noise on {goal.pushed}, from the standard quantum limit", _power
    if isinstance(goal, Match) and not goal.with_noise:
        if norm == "hinf":
            return "{} of error at the most, from the target", _amplitude
        return "{} of mean squared error from the target", _power
    if goal.sources is not None and not isinstance(goal, Match):
        peak = "weighted peak gain" if goal.weight is not None else "peak gain"
        sentence = f"{{}} of {peak} from {' and '.join(goal.sources)} to {signals}"
        return (sentence, _amplitude) if norm == "hinf" else None
    if norm != "h2" or (goal.modes and goal.weight is not None):
        return None
    if isinstance(goal, Entangle | Match) or goal.direction is not None:
        noise = "EPR noise" if isinstance(goal, Entangle) else "noise"
        return f"{{}} of {noise} in {signals}, relative to vacuum", _power
    return f"{{}} quanta in {signals}", lambda cost: f"{round(cost / 4 - len(goal.modes) / 2, 12) + 0.0:.4g}"


def _power(cost: float) -> str:
    return f"{round(10 * math.log10(cost), 2) + 0.0:+.2f} dB".replace("-", "−")


def _amplitude(cost: float) -> str:
    return _power(max(cost**2, math.ulp(0.0)))
