"""How a search went, and how its result compares."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qjax.files.reading.text import Document
from qjax.limits.baselines import LABELS, baseline_table
from qjax.report.style import (
    BASELINE_COLOURS,
    DESIGN,
    OPEN,
    Axes,
    dress,
    legend_above,
    plain_ticks,
    scale_to_fit,
)
from qjax.report.wording import number
from qjax.synthesis import Result


class _Bar(NamedTuple):
    cost: float
    label: str
    colour: str


def plot_convergence(ax: Axes, best: ArrayLike, median: ArrayLike | None = None) -> None:
    """The cost at each step, as in the `best` and `median` of a run's metrics.jsonl."""
    curves = {"best start": (best, DESIGN), "median start": (median, OPEN)}
    drawn = []
    for label, (costs, colour) in reversed(curves.items()):
        if costs is not None:
            drawn.append(np.asarray(costs, float))
            ax.plot(np.arange(1, len(drawn[-1]) + 1), drawn[-1], color=colour, label=label)
    scale_to_fit(ax, "x", [1, len(drawn[-1])])
    scale_to_fit(ax, "y", np.concatenate(drawn))
    dress(ax, "step", "cost")
    legend_above(ax)


def plot_starts(ax: Axes, result: Result) -> None:
    """The certified cost of each start, from best to worst. A level run of points is one minimum."""
    costs = np.sort(np.asarray(result.start_costs))
    found = costs[np.isfinite(costs)]
    ax.plot(np.arange(1, len(found) + 1), found, "o", color=DESIGN, markersize=4)
    if len(found) < len(costs):
        ax.axvspan(len(found) + 0.5, len(costs) + 0.5, color=OPEN, alpha=0.2, lw=0, label="none certified")
        legend_above(ax)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    scale_to_fit(ax, "y", found)
    dress(ax, "starts, from best to worst", "certified cost")


def plot_baselines(ax: Axes, result: Result, baselines: Document | None = None) -> None:
    """The cost beside each finite baseline. `baselines` is that table of result.json, if it is at hand."""
    baselines = baseline_table(result.problem) if baselines is None else baselines
    bars = [
        _Bar(baselines[name]["cost"], label, BASELINE_COLOURS[name])
        for name, label in LABELS.items()
        if name in baselines
    ]
    bars.append(_Bar(float(result.cost), "this design", DESIGN))
    bars = sorted(bar for bar in bars if bar.cost is not None and np.isfinite(bar.cost))
    costs = [bar.cost for bar in bars]
    drawn = ax.barh([bar.label for bar in bars], costs, height=0.55, color=[bar.colour for bar in bars])
    ax.bar_label(drawn, [number(cost, 5) for cost in costs], padding=4)
    if bars and 0 < 30 * costs[0] < costs[-1]:
        ax.set(xscale="log", xlim=(costs[0] / 3, costs[-1] * (3 * costs[-1] / costs[0]) ** 0.3))
        plain_ticks(ax, "x")
    else:
        ax.set_xmargin(0.25)
    dress(ax, "cost (lower is better)", "")
    ax.grid(visible=False, axis="y")
