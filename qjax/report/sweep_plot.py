"""Cost against a swept parameter, with its baselines."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qjax._checks import InputError
from qjax.files.reading.text import Document
from qjax.limits.baselines import LABELS
from qjax.report.quantities import in_common_unit
from qjax.report.style import BASELINE_COLOURS, LINE_COLOURS, Axes, dress, scale_to_fit
from qjax.report.wording import printable

SEED = "solver.seed"

_DASHES = {"open_loop": ":", "wires": ":", "best_homodyne": "--", "lower_bound": "-.", "quantum_limit": "--"}
_LABELS = LABELS | {"quantum_limit": "quantum limit"}
_MOST_LABELS = 12


def plot_sweep(ax: Axes, rows: Sequence[Document], parameter: str | None = None) -> None:
    """The rows of `qjax.runs.run_sweep` against one swept `parameter`, by default the first with numbers.

    Each combination of the other parameters has a line. Over seeds, the line takes the least cost and
    dots show the rest.
    """
    swept = [key for key in rows[0] if "." in key]
    parameter = _natural_axis(rows, swept) if parameter is None else parameter
    if parameter not in swept:
        raise InputError(f"parameter must be one of {', '.join(swept)}, not {parameter!r}.")
    places, label = _places(ax, [row[parameter] for row in rows], parameter)
    others = [key for key in swept if key not in (parameter, SEED)]
    names = np.array([", ".join(f"{key.rpartition('.')[2]} = {row[key]}" for key in others) for row in rows])
    costs = {key: np.array([row.get(key) for row in rows], float) for key in ("cost", *_DASHES)}
    for index, name in enumerate(dict.fromkeys(names)):
        mine, colour = names == name, LINE_COLOURS[index % len(LINE_COLOURS)]
        text = f"coherent, {printable(name)[:60]}" if name else "coherent"
        line = _least(places[mine], costs["cost"][mine])
        ax.plot(*line, "o-", color=colour, markersize=4, label=text if index < _MOST_LABELS else None)
        ax.plot(places[mine], costs["cost"][mine], ".", color=colour, alpha=0.4)
    for key, dashes in _DASHES.items():
        lines = [_least(places[names == name], costs[key][names == name]) for name in dict.fromkeys(names)]
        distinct = {y.tobytes(): (x, y) for x, y in lines if np.isfinite(y).any()}
        for index, line in enumerate(distinct.values()):
            marker = "_" if len(line[0]) == 1 else ""
            ax.plot(
                *line, marker + dashes, color=BASELINE_COLOURS[key], label=None if index else _LABELS[key]
            )
    scale_to_fit(ax, "y", np.concatenate(list(costs.values())))
    dress(ax, label, "cost")
    for entry in ax.legend(frameon=False, fontsize="small").get_texts():
        entry.set_parse_math(False)


def _natural_axis(rows: Sequence[Document], swept: list[str]) -> str:
    def unfitness(key: str) -> tuple[bool, ...]:
        values = [row[key] for row in rows]
        return all(value == values[0] for value in values), key == SEED, in_common_unit(values) is None

    return min(swept, key=unfitness)


def _places(ax: Axes, values: list[Any], parameter: str) -> tuple[np.ndarray, str]:
    """Where each value sits on the axis, and the axis's label."""
    measured = in_common_unit(values)
    if measured is None:
        names = list(dict.fromkeys(map(str, values)))
        ax.set_xticks(range(len(names)), [printable(name)[:30] for name in names], parse_math=False)
        return np.array([names.index(str(value)) for value in values]), printable(parameter)
    places, unit = np.array(measured[0]), measured[1]
    if all(isinstance(value, int) for value in values):
        ax.locator_params(axis="x", integer=True)
    gaps = np.diff(np.unique(places))
    if gaps.size and gaps.max() > 3 * gaps.min():
        scale_to_fit(ax, "x", places)
    return places, printable(f"{parameter} ({unit})" if unit else parameter)


def _least(places: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least cost at each place; NaN, which leaves a gap, where there is none."""
    distinct = np.unique(places)
    return distinct, np.array([np.fmin.reduce(costs[places == place]) for place in distinct])
