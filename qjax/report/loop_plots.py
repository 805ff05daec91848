"""The open loop against the closed one. With `hertz`, rates in rad/s are shown divided by 2π."""

import math

import numpy as np

from qjax.problem.judging.loops import (
    Loop,
    closed_loop,
    decibels,
    frequency_grid,
    open_loop,
    output_spectra,
    weighted_response,
    wired_loop,
)
from qjax.quantum import Network
from qjax.report.style import (
    DESIGN,
    LINE_COLOURS,
    OPEN,
    WIRES,
    Axes,
    dress,
    legend_above,
    plain_ticks,
    scale_to_fit,
)
from qjax.report.wording import printable
from qjax.synthesis import Problem
from qjax.systems import StateSpace


def plot_response(
    ax: Axes, problem: Problem, controller: StateSpace | None = None, *, hertz: bool = False
) -> None:
    """The weighted loop T(iω), with no controller, with plain wires and with `controller`.

    For H2 it is the spectrum ‖T‖² whose integral over ω/2π is the cost. For H-infinity it is the singular
    values, whose peak is the cost.
    """
    loops = _loops(problem, controller)
    omega = frequency_grid(problem, [loop for loop, _, _ in loops])
    tops = []
    for loop, label, colour in loops:
        gains = np.linalg.svd(weighted_response(problem, loop, omega), compute_uv=False)
        curves = (gains**2).sum(axis=1, keepdims=True) if problem.norm == "h2" else gains
        ax.plot(omega / unit_of(hertz), curves[:, 0], color=colour, label=label)
        if curves.shape[1] > 1:
            ax.plot(
                omega / unit_of(hertz), curves[:, 1:], color=colour, linewidth=0.7, alpha=0.5, scaley=False
            )
        tops.append(curves[:, 0])
    shown = np.concatenate(tops)
    shown = shown[shown > 1e-16 * shown.max()]
    scale_to_fit(ax, "y", shown)
    if ax.get_yscale() == "log":
        ax.set_ylim(shown.min() / 2, shown.max() * 2)
    against_frequency(ax, "weighted spectrum" if problem.norm == "h2" else "weighted singular values", hertz)


def plot_noise(
    ax: Axes, problem: Problem, controller: StateSpace | None = None, *, hertz: bool = False
) -> None:
    """The unweighted noise power for each output quadrature, in dB against vacuum. Squeezing is negative."""
    loops = _loops(problem, controller)
    omega = frequency_grid(problem, [loop for loop, _, _ in loops])
    for loop, label, colour in loops:
        power = (np.abs(loop.response(omega)) ** 2).sum(axis=2).mean(axis=1)
        ax.plot(omega / unit_of(hertz), decibels(power), color=colour, label=label)
    ax.axhline(0, color="black", linewidth=0.8)
    against_frequency(ax, "noise against vacuum (dB)", hertz)


def plot_outputs(ax: Axes, network: Network, problem: Problem, *, hertz: bool = False) -> None:
    """The noise of q (solid) and p (dashed) at the network's first outputs, in dB against vacuum."""
    omega, spectra = output_spectra(network, problem)
    for (name, curves), colour in zip(spectra.items(), LINE_COLOURS, strict=False):
        ax.plot(omega / unit_of(hertz), curves["q"], color=colour, label=printable(name)[:24].lstrip("_"))
        ax.plot(omega / unit_of(hertz), curves["p"], "--", color=colour)
    ax.axhline(0, color="black", linewidth=0.8)
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, -0.1), max(high, 0.1))  # vacuum's rounding error is not worth a zoom
    against_frequency(ax, "noise against vacuum (dB)", hertz)


def plot_poles(
    ax: Axes, problem: Problem, controller: StateSpace | None = None, *, hertz: bool = False
) -> None:
    """The poles of the plant and of the closed loop, without those of the weights."""
    poles = Loop.of(problem.plant).poles / unit_of(hertz)
    ax.plot(poles.real, poles.imag, "x", color=OPEN, markersize=8, markeredgewidth=1.6, label="plant")
    if controller is not None and not problem.idle:
        closed = closed_loop(problem, controller).poles / unit_of(hertz)
        ax.plot(closed.real, closed.imag, "o", color=DESIGN, markersize=5, label="closed loop")
        decays = np.abs(closed.real[closed.real != 0])
        if decays.size and decays.max() > 300 * decays.min():
            ax.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(decays.min())))
            plain_ticks(ax, "x")
        poles = np.r_[poles, closed]
    size = np.abs(poles).max(initial=0)
    if np.abs(poles.imag).max(initial=0) < 1e-6 * size:  # real but for rounding, which is not worth a zoom
        ax.set_ylim(-size, size)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.margins(0.08)
    ax.autoscale_view()
    suffix = " / 2π (Hz)" if hertz else ""
    dress(ax, f"real part{suffix}", f"imaginary part{suffix}")
    legend_above(ax)


def unit_of(hertz: bool) -> float:
    return math.tau if hertz else 1.0


def _loops(problem: Problem, controller: StateSpace | None) -> list[tuple[Loop, str, str]]:
    if problem.idle:
        loop = open_loop(problem)
        return [(loop, "this set-up" + " (not stable)" * (not loop.settles), DESIGN)]
    loops = [(open_loop(problem), "no controller", OPEN)]
    if (wired := wired_loop(problem)) is not None and wired.settles:
        loops.append((wired, "plain wires", WIRES))
    if controller is not None:
        loops.append((closed_loop(problem, controller), "closed loop", DESIGN))
    return [(loop, name if loop.settles else f"{name} (not stable)", colour) for loop, name, colour in loops]


def against_frequency(ax: Axes, quantity: str, hertz: bool) -> None:
    ax.set_xscale("log")
    ax.set_xmargin(0)
    plain_ticks(ax, "x")
    dress(ax, "frequency (Hz)" if hertz else "angular frequency", quantity)
    legend_above(ax)
