"""A design beside the quantum limit."""

import numpy as np

from qjax.files.reading.text import Document
from qjax.report.loop_plots import plot_response, unit_of
from qjax.report.style import BOUND, DESIGN, Axes, dress, legend_above, scale_to_fit
from qjax.synthesis import Problem
from qjax.systems import StateSpace


def plot_limit_spectrum(
    ax: Axes, problem: Problem, controller: StateSpace, limit: Document, hertz: bool
) -> None:
    """`plot_response`, with the spectrum in result.json's table `limit`."""
    plot_response(ax, problem, controller, hertz=hertz)
    ax.set_autoscale_on(False)
    ax.plot(
        np.array(limit["omega"]) / unit_of(hertz), limit["spectrum"], "--", color=BOUND, label="at the limit"
    )
    legend_above(ax)


def plot_growth(ax: Axes, growth: list[Document], lower: float | None) -> None:
    """The cost of each size of design, with the limit as a line."""
    modes, costs = (np.array([row[key] for row in growth], float) for key in ("modes", "cost"))
    ax.plot(modes, costs, "o-", color=DESIGN, label="best design")
    if lower is not None:
        ax.axhline(lower, linestyle="--", color=BOUND, label="quantum limit")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    scale_to_fit(ax, "y", np.r_[costs, lower or np.nan])
    dress(ax, "controller modes", "cost")
    legend_above(ax)
