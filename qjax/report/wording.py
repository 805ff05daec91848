"""A result in words and figures, as both the terminal and the HTML report show it."""

import math

import jax

from qjax.files import Design
from qjax.files.reading.text import Document
from qjax.limits.baselines import LABELS
from qjax.limits.gain import ALTERNATIVES, SAME, best_alternative
from qjax.synthesis.messages import EVALUATED

Rows = list[tuple[str, str]]

_COST_NAMES = {"h2": "the squared H2 norm", "hinf": "the H-infinity norm"}
_PREFIXES = dict(zip(range(-15, 13, 3), ("f", "p", "n", "µ", "m", "", "k", "M", "G", "T"), strict=True))
SMALL_SHARE = 1e-3  # a cost this far below another would round to "100.0% less"


def number(value: float | None, digits: int = 7) -> str:
    return "not finite" if value is None else f"{value:.{digits}g}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def rate(value: float, unit: str | None) -> str:
    """An angular rate. With a unit it is shown in hertz, as problem files give it."""
    if unit is None or value == 0:
        return number(value, 6)
    return f"2π × {with_prefix(value / math.tau, 'Hz')}"


def with_prefix(value: float, symbol: str) -> str:
    power = (
        min(max(3 * math.floor(math.log10(abs(value)) / 3), min(_PREFIXES)), max(_PREFIXES)) if value else 0
    )
    return f"{value / 10.0**power:.6g} {_PREFIXES[power]}{symbol}"


def printable(text: str) -> str:
    """`text` with no control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


def cost_meaning(design: Design) -> str:
    problem = design.problem
    minimised = [goal for goal in problem.criteria if goal.factor is not None]
    if len(minimised) == 1 and minimised[0].factor == 1:
        meaning = minimised[0].name
    elif minimised:
        meaning = "the weighted sum of the goals"
    elif design.goal is not None:
        meaning = design.goal.meaning(problem.norm)
    else:
        meaning = _COST_NAMES[problem.norm] if problem.objective is None else "the objective"
    if problem.samples is None:
        return meaning
    return f"{meaning}; the {'worst' if problem.worst else 'mean'} of {problem.sample_count} samples"


def problem_rows(design: Design) -> Rows:
    problem = design.problem
    plant, spare = problem.plant, problem.width * problem.idle
    states = plant.states if problem.delayed is None else problem.delayed.system.states
    rows = [("plant", f"{states} states, {plant.inputs - spare} inputs, {plant.outputs - spare} outputs")]
    if problem.delayed is not None:
        times = dict.fromkeys(float(time) for time in jax.device_get(problem.delayed.times))
        rows.append(
            ("delays", ", ".join(with_prefix(t, "s") if design.frequency_unit else number(t) for t in times))
        )
    if problem.min_decay is not None:
        rows.append(("least decay allowed", rate(float(problem.min_decay), design.frequency_unit)))
    if problem.tuning is not None:
        rows.append(("tuned", ", ".join(problem.tuning.knobs)))
    weights = [side for side in ("input", "output") if getattr(problem, f"{side}_weight") is not None]
    return [
        *rows,
        *_controller_rows(design),
        ("cost", cost_meaning(design)),
        ("weights", " and ".join(weights) or "none"),
    ]


def _controller_rows(design: Design) -> Rows:
    problem = design.problem
    if problem.idle:
        return [("controller", "none")]
    kind = "passive" if problem.passive else "active or passive"
    kind += ", stable by itself" * problem.stable_controller
    limit = "none" if problem.max_rate is None else rate(float(problem.max_rate), design.frequency_unit)
    return [
        (
            "controller",
            f"{counted(problem.controller_fields, 'field')}, at most {counted(problem.modes, 'mode')}",
        ),
        ("form", f"{kind}, {'free' if problem.feedthrough is None else 'fixed'} feedthrough"),
        ("rate limit", limit),
    ]


def certificate_rows(certificate: Document, unit: str | None, idle: bool = False) -> Rows:
    """Those about the controller are left out if it is `idle`."""
    abscissa, fastest = certificate["abscissa"], certificate["rate"]
    if certificate["cost"] is None:
        decay = "none is certified: the loop is unstable, or has no finite cost"
    else:
        decay = "none: the loop has no modes" if abscissa is None else rate(-abscissa, unit)
    rows = [("slowest closed-loop decay", decay)]
    if certificate.get("cost_error") is not None:
        rows.append(("error of the cost", f"{number(certificate['cost_error'], 2)}"))
    if certificate.get("controller_abscissa") is not None:
        rows.append(("slowest decay of the controller", rate(-certificate["controller_abscissa"], unit)))
    if idle:
        return rows
    return [
        ("realizability residual", number(certificate["realizability"], 2)),
        ("feedthrough and passivity residual", number(certificate["form"], 2)),
        *rows,
        ("fastest controller rate", number(None) if fastest is None else rate(fastest, unit)),
    ]


def search_rows(document: Document, design: Design) -> Rows:
    if document["method"] == EVALUATED:
        return []
    rows = []
    if order := document.get("delay_order"):
        rows.append((f"cost on the model of order {order}", number(document["cost_before_rounding"])))
    elif not design.problem.idle:
        rows.append(("cost before rounding", number(document["cost_before_rounding"])))
    if not design.problem.idle:
        rows.append(("controller modes", str(len(document["controller"]["A"]) // 2)))
    return [
        *rows,
        ("method", f"{document['method']}, {document['steps']} steps"),
        ("starts at best", f"{document['starts_at_best']} of {document['starts']}"),
    ]


def baseline_rows(document: Document, design: Design) -> Rows:
    """The baselines that the problem has."""
    labels = LABELS if document["norm"] == "h2" else {name: LABELS[name] for name in ("open_loop", "wires")}
    labels = labels if design.problem.is_one_norm else {"wires": LABELS["wires"]}
    labels = {"untuned": ALTERNATIVES["untuned"]} if design.problem.idle else labels
    entries = [(label, document["baselines"].get(name)) for name, label in labels.items()]
    return [
        (label, entry["note"] if entry["cost"] is None else f"{number(entry['cost'])} ({entry['note']})")
        for label, entry in entries
        if entry is not None
    ]


def comparison(document: Document) -> str:
    """The gain over the best simple alternative, and whether coherent feedback beats measurement."""
    cost, baselines = document["cost"], document["baselines"]
    best = best_alternative(baselines)
    if cost is None or best is None or not baselines[best]["cost"]:
        return ""
    sentence = f"This design costs {_against(cost, baselines, best)}"
    sentence += ", the best simple alternative" * (best != "untuned")
    if best != "best_homodyne" and baselines["best_homodyne"]["cost"]:
        sentence += f", and {_against(cost, baselines, 'best_homodyne')}"
    return sentence + "."


def percentage(share: float) -> str:
    return f"{100 * share:,.{2 if share < 0.01 else 1}f}%"


def _against(cost: float, baselines: Document, name: str) -> str:
    change = (cost - baselines[name]["cost"]) / abs(baselines[name]["cost"])
    if abs(change) < SAME["h2"]:
        return f"the same as {ALTERNATIVES[name]}"
    if SMALL_SHARE**3 < 1 + change < SMALL_SHARE:
        return f"{1 / (1 + change):,.0f} times less than {ALTERNATIVES[name]}"
    return f"{percentage(abs(change))} {'less' if change < 0 else 'more'} than {ALTERNATIVES[name]}"
