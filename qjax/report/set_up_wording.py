"""A set-up's tuned values, occupations and tolerance, in words and figures."""

import math

from qjax.files import Design
from qjax.files.problems.component_tables import quantity_of
from qjax.files.reading.text import Document
from qjax.report.wording import Rows, number, rate, with_prefix

_UNITS = {"length": "m", "temperature": "K"}


def value_in_words(value: float, quantity: str, unit: str | None) -> str:
    """A component's value as a file would give it. `unit` is the file's unit of rate."""
    if quantity == "rate":
        return rate(value, unit)
    if quantity == "angle":
        return f"{round(math.degrees(value), 4) + 0.0:.7g}°"
    symbol = "s" if quantity == "time" and unit else _UNITS.get(quantity)
    return number(value, 6) if symbol is None else with_prefix(value, symbol)


def tuned_rows(document: Document, design: Design) -> Rows:
    places, rows = {} if design.set_up is None else dict(design.set_up.places), []
    for path, value in document.get("tuned", {}).items():
        quantity = quantity_of(places[path].key) if path in places else "number"
        bound = document["on_bound"].get(path)
        note = f" (on its {bound} bound, so a wider range may do better)" if bound else ""
        rows.append((path, value_in_words(value, quantity, design.frequency_unit) + note))
    return rows


def occupation_rows(document: Document) -> Rows:
    return [
        (mode, "no steady state" if quanta is None else f"{number(round(quanta, 12) + 0.0)} quanta")
        for mode, quanta in document.get("occupations", {}).items()
    ]


def fresh_sample_rows(document: Document) -> Rows:
    if not (fresh := document.get("fresh_samples")):
        return []
    return [
        ("stable", f"{fresh['stable']} of {fresh['count']}"),
        ("mean cost", number(fresh["mean"])),
        ("worst cost", number(fresh["worst"])),
    ]


def goal_rows(document: Document) -> Rows:
    """Each of several goals, with its part in the cost and whether its bound holds."""
    goals, rows = document.get("goals", []), []
    for goal in goals if len(goals) > 1 or any(goal["at_most"] for goal in goals) else ():
        roles = [] if goal["factor"] is None else [f"counts × {goal['factor']:g}"]
        if goal["at_most"] is not None:
            roles.append(f"at most {goal['at_most']:g}: {'holds' if goal['holds'] else 'FAILS'}")
        rows.append((number(goal["value"]), f"{goal['name']} ({'; '.join(roles)})"))
    return rows


def entanglement_rows(document: Document) -> Rows:
    return [
        (
            " and ".join(pair["between"]),
            f"logarithmic negativity {pair['log_negativity']:.4g}, purity {pair['purity']:.4g}",
        )
        for pair in document.get("entanglement", [])
    ]
