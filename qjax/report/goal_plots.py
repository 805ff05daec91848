"""The picture that shows each kind of goal best."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from qjax.problem.judging.goal_views import referred_noise, scattering_powers, state_covariance
from qjax.quantum import Goal, Network
from qjax.quantum.goals.entanglement import Entangle
from qjax.quantum.goals.matching import Match
from qjax.quantum.goals.sensing import Sense
from qjax.report.loop_plots import against_frequency, plot_noise, plot_response, unit_of
from qjax.report.style import BOUND, DESIGN, LINE_COLOURS, OPEN, Axes, dress, legend_above, plain_ticks
from qjax.report.wording import printable
from qjax.synthesis import Problem
from qjax.systems import StateSpace

DEEPEST_DECIBELS = -80  # a null is worth no more room than this
_RESPONSE_CAPTIONS = {
    "h2": "The weighted spectrum. Its integral over all frequencies, negative ones too, is the cost.",
    "hinf": "The weighted singular values. The peak of the largest is the cost.",
}

Plots = Iterator[tuple[Callable[[Axes], None], str]]


def goal_plots(
    goal: Goal | None,
    parts: tuple[Problem, ...],
    controller: StateSpace | None,
    network: Network | None,
    hertz: bool,
) -> Plots:
    """Each plot of one goal, with its caption. `network` is the closed one, if the design is certified."""
    part = parts[0]
    loop: dict[str, Any] = {"problem": parts[0], "controller": controller, "hertz": hertz}
    if isinstance(goal, Sense):
        yield (
            partial(plot_force_noise, **loop),
            "The noise referred to the force. Below the line, it beats the standard quantum limit.",
        )
        return
    if isinstance(goal, Match) and network is not None:
        draw = partial(plot_scattering, goal=goal, network=network, problem=part, hertz=hertz)
        yield (
            draw,
            "The power gain from each input to each output, and its target (dotted).",
        )
    elif isinstance(goal, Entangle) and goal.outputs:
        yield (
            partial(plot_noise, **loop),
            "The noise in the two EPR quadratures. Below 0 dB the beams are entangled.",
        )
    elif goal is not None and goal.outputs and goal.direction is not None and goal.sources is None:
        yield partial(plot_noise, **loop), "The noise in the measured quadrature. Below 0 dB it is squeezed."
    elif goal is not None and goal.combination() is not None and goal.modes and network is not None:
        draw = partial(plot_ellipse, goal=goal, network=network)
        yield (
            draw,
            "One standard deviation of the state. Inside vacuum's circle, the noise is below vacuum.",
        )
    if len(parts) == 1:
        caption = _RESPONSE_CAPTIONS[part.norm] if part.objective is None else "The weighted loop's spectrum."
        yield partial(plot_response, **loop), caption


def plot_force_noise(ax: Axes, problem: Problem, controller: StateSpace | None, hertz: bool) -> None:
    omega, curves, limit, band = referred_noise(problem, controller)
    for (label, noise), colour in zip(curves.items(), (DESIGN, OPEN), strict=False):
        ax.plot(omega / unit_of(hertz), noise, color=colour, label=label)
    ax.plot(omega / unit_of(hertz), limit, "--", color=BOUND, label="standard quantum limit")
    ax.axvspan(*band / unit_of(hertz), color=DESIGN, alpha=0.06, lw=0)
    ax.set_yscale("log")
    plain_ticks(ax, "y")
    against_frequency(ax, "force noise", hertz)


def plot_scattering(ax: Axes, goal: Match, network: Network, problem: Problem, hertz: bool) -> None:
    omega, entries = scattering_powers(goal, network, problem)
    for ((source, output), (reached, wanted)), colour in zip(entries.items(), LINE_COLOURS, strict=False):
        label = printable(f"{source} → {output}")[:30].lstrip("_")
        ax.plot(omega / unit_of(hertz), np.maximum(reached, DEEPEST_DECIBELS), color=colour, label=label)
        ax.plot(omega / unit_of(hertz), np.maximum(wanted, DEEPEST_DECIBELS), ":", color=colour)
    dress(ax, "offset from the carrier" + (" (Hz)" if hertz else ""), "power gain (dB)")
    legend_above(ax)


def plot_ellipse(ax: Axes, goal: Goal, network: Network) -> None:
    """Of the goal's mode, or for two modes of their EPR quadratures."""
    circle = np.exp(1j * np.linspace(0, math.tau, 181))
    points = np.linalg.cholesky(state_covariance(goal, network)) @ np.stack([circle.real, circle.imag])
    ax.plot(circle.real, circle.imag, color=OPEN, label="vacuum")
    ax.plot(*points, color=DESIGN, label="this design")
    ax.set_aspect("equal", adjustable="datalim")
    dress(ax, *(("(q₁ − q₂)/√2", "(p₁ + p₂)/√2") if isinstance(goal, Entangle) else ("q", "p")))
    legend_above(ax)
