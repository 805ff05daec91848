"""A result in words and figures, as both the terminal and the HTML report show it."""

import math

from qjax.files import Design
from qjax.files.reading.text import Document
from qjax.limits.baselines import LABELS
from qjax.limits.gain import ALTERNATIVES, SAME, best_alternative

Rows = list[tuple[str, str]]

_COST_NAMES = {"h2": "the squared H2 norm", "hinf": "the H-infinity norm"}
_PREFIXES = dict(zip(range(-9, 13, 3), ("n", "µ", "m", "", "k", "M", "G", "T"), strict=True))


def number(value: float | None, digits: int = 7) -> str:
    return "not finite" if value is None else f"{value:.{digits}g}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def rate(value: float, unit: str | None) -> str:
    """An angular rate. With a unit it is shown in hertz, as problem files give it."""
    if unit is None or value == 0:
        return number(value, 6)
    hertz = value / math.tau
    power = min(max(3 * math.floor(math.log10(abs(hertz)) / 3), -9), 12)
    return f"2π × {hertz / 10.0**power:.6g} {_PREFIXES[power]}Hz"


def printable(text: str) -> str:
    """`text` with no control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


def cost_meaning(design: Design) -> str:
    norm = design.problem.norm
    return _COST_NAMES[norm] if design.goal is None else design.goal.meaning(norm)


def problem_rows(design: Design) -> Rows:
    problem, plant = design.problem, design.problem.plant
    kind = "passive" if problem.passive else "active or passive"
    weights = [side for side in ("input", "output") if getattr(problem, f"{side}_weight") is not None]
    limit = "none" if problem.max_rate is None else rate(float(problem.max_rate), design.frequency_unit)
    return [
        ("plant", f"{plant.states} states, {plant.inputs} inputs, {plant.outputs} outputs"),
        (
            "controller",
            f"{counted(problem.controller_fields, 'field')}, at most {counted(problem.modes, 'mode')}",
        ),
        ("form", f"{kind}, {'free' if problem.feedthrough is None else 'fixed'} feedthrough"),
        ("rate limit", limit),
        ("cost", cost_meaning(design)),
        ("weights", " and ".join(weights) or "none"),
    ]


def certificate_rows(certificate: Document, unit: str | None) -> Rows:
    abscissa, fastest = certificate["abscissa"], certificate["rate"]
    decay = "none: the loop is unstable" if certificate["cost"] is None else "none: the loop has no modes"
    if abscissa is not None and abscissa < 0:
        decay = rate(-abscissa, unit) + " (no finite cost was certified)" * (certificate["cost"] is None)
    return [
        ("realizability residual", number(certificate["realizability"], 2)),
        ("feedthrough and passivity residual", number(certificate["form"], 2)),
        ("slowest closed-loop decay", decay),
        ("fastest controller rate", number(None) if fastest is None else rate(fastest, unit)),
    ]


def search_rows(document: Document) -> Rows:
    modes = len(document["controller"]["A"]) // 2
    return [
        ("cost before rounding", number(document["cost_before_rounding"])),
        ("controller modes", str(modes)),
        ("method", f"{document['method']}, {document['steps']} steps"),
        ("starts at best", f"{document['starts_at_best']} of {document['starts']}"),
    ]


def baseline_rows(document: Document) -> Rows:
    """The baselines that the norm has."""
    names = LABELS if document["norm"] == "h2" else ["open_loop", "wires"]
    entries = [(LABELS[name], document["baselines"][name]) for name in names]
    return [
        (label, entry["note"] if entry["cost"] is None else f"{number(entry['cost'])} ({entry['note']})")
        for label, entry in entries
    ]


def comparison(document: Document) -> str:
    """The gain over the best simple alternative, and whether coherent feedback beats measurement."""
    cost, baselines = document["cost"], document["baselines"]
    best = best_alternative(baselines)
    if cost is None or best is None or not baselines[best]["cost"]:
        return ""
    sentence = f"This design costs {_against(cost, baselines, best)}, the best simple alternative"
    if best != "best_homodyne" and baselines["best_homodyne"]["cost"]:
        sentence += f", and {_against(cost, baselines, 'best_homodyne')}"
    return sentence + "."


def percentage(share: float) -> str:
    return f"{100 * share:,.{2 if share < 0.01 else 1}f}%"


def _against(cost: float, baselines: Document, name: str) -> str:
    change = cost / baselines[name]["cost"] - 1
    if abs(change) < SAME["h2"]:
        return f"the same as {ALTERNATIVES[name]}"
    return f"{percentage(abs(change))} {'less' if change < 0 else 'more'} than {ALTERNATIVES[name]}"
