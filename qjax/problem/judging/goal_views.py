"""What the plot of each kind of goal shows, in NumPy where that needs no compiling."""

import jax
import numpy as np

from qjax.problem.judging.loops import Loop, closed_loop, decibels, frequency_grid, wired_loop
from qjax.problem.statement import Problem
from qjax.quantum import Goal, Network
from qjax.quantum.goals.entanglement import Entangle, joint_covariance
from qjax.quantum.goals.matching import Match
from qjax.quantum.goals.sensing import ReferredNoise
from qjax.systems import StateSpace

POINTS = 400
BEYOND_THE_BAND = 4  # the factor by which a plot reaches past its goal's band


def referred_noise(
    problem: Problem, controller: StateSpace | None
) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """Frequencies, the force noise of the design and of plain wires, its standard limit, and the band."""
    objective = jax.device_get(problem.objective)
    assert isinstance(objective, ReferredNoise)
    band = np.asarray(objective.band)
    omega = np.geomspace(band[0] / BEYOND_THE_BAND, band[1] * BEYOND_THE_BAND, POINTS)
    loops = {"this design": None if controller is None else closed_loop(problem, controller)}
    loops |= {} if problem.idle else {"plain wires": wired_loop(problem)}
    limit = objective.limit(omega)
    with np.errstate(divide="ignore", invalid="ignore"):  # a loop may show no signal at all
        curves = {
            name: objective.ratio(loop.response(omega), omega) * limit for name, loop in loops.items() if loop
        }
    return omega, curves, limit, band


def scattering_powers(
    goal: Match, network: Network, problem: Problem
) -> tuple[np.ndarray, dict[tuple[str, str], tuple[np.ndarray, np.ndarray]]]:
    """Offsets from the carrier, and each counted entry's power gain and its target's, in dB."""
    assert goal.target is not None and goal.sources is not None
    loop = Loop.of_system(
        Goal(outputs=goal.outputs, sources=goal.sources).system(network), problem.delay_order
    )
    reach = frequency_grid(problem, [loop])[-1]
    if goal.weight is not None:
        reach = BEYOND_THE_BAND * np.abs(Loop.of(goal.weight).poles).max(initial=0.0) or reach
    offsets = np.linspace(-reach, reach, POINTS)
    # Light above the carrier has a negative ω; see the conventions.
    reached, wanted = (_power_gains(each.response(-offsets)) for each in (loop, Loop.of(goal.target)))
    return offsets, {
        (source, output): (reached[:, row, column], wanted[:, row, column])
        for column, source in enumerate(goal.sources)
        for row, output in enumerate(goal.outputs)
        if goal.counted[column][row]
    }


def state_covariance(goal: Goal, network: Network) -> np.ndarray:
    """Of the two quadratures of the goal's first mode, or of the EPR pair of its two modes."""
    P = np.asarray(joint_covariance(network, goal))
    return goal.combination() @ P @ goal.combination().T if isinstance(goal, Entangle) else P[:2, :2]


def _power_gains(response: np.ndarray) -> np.ndarray:
    """All the power that a tone in a puts out, whether as a or as a†."""
    driven = (response[:, :, ::2] - 1j * response[:, :, 1::2]) / np.sqrt(2)
    return decibels(np.abs(driven[:, ::2]) ** 2 + np.abs(driven[:, 1::2]) ** 2)
