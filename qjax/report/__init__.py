"""Plots on Matplotlib axes, and the HTML report. Matplotlib is imported only when something is drawn."""

from qjax.report.loop_plots import plot_noise, plot_poles, plot_response
from qjax.report.page import report_html
from qjax.report.search_plots import plot_baselines, plot_convergence, plot_starts
from qjax.report.sweep_plot import plot_sweep

__all__ = [
    "plot_baselines",
    "plot_convergence",
    "plot_noise",
    "plot_poles",
    "plot_response",
    "plot_starts",
    "plot_sweep",
    "report_html",
]
