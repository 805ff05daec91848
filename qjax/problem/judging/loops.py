"""Open and closed loops in NumPy, for a figure or a message, which is made once and compiles nothing."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qjax.problem.judging.costs import require_fit
from qjax.problem.statement import Problem
from qjax.quantum import Network
from qjax.quantum.network import quadratures
from qjax.systems import StateSpace
from qjax.systems.delays import DelaySystem

_ENTRIES_AT_ONCE = 2**21
SILENCE = 1e-30  # the least power that is shown
ILL_POSED = 1e13  # a condition number


class Loop(NamedTuple):
    """With delays, the matrices are their model, and `cut` is the system with the lines of `times` open."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    cut: Any = None
    times: Any = None

    @classmethod
    def of(cls, system: StateSpace) -> "Loop":
        return cls(*(np.asarray(getattr(system, name)) for name in "ABCD"))

    @classmethod
    def of_system(cls, system: StateSpace | DelaySystem, order: int | None) -> "Loop":
        """With a model of this `order` for any delays."""
        if isinstance(system, StateSpace):
            return cls.of(system)
        model = cls.of(system.model(order or 1))
        return model._replace(cut=cls.of(system.system), times=np.asarray(system.times))

    def mapped(self, change: Callable[["Loop"], "Loop"]) -> "Loop":
        """`change`, which leaves the first channels in place, made to the model and to the truth alike."""
        return change(self)._replace(cut=self.cut and change(self.cut), times=self.times)

    @property
    def poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.A)

    @property
    def settles(self) -> bool:
        poles = self.poles
        return bool((poles.real < -1e-14 * np.abs(poles).max(initial=0)).all())

    def response(self, omega: np.ndarray) -> np.ndarray:
        if self.cut is not None:
            return _through_delays(self.cut.response(omega), omega, self.times)
        pieces = np.array_split(omega, 1 + len(omega) * self.A.size // _ENTRIES_AT_ONCE)
        pencils = (1j * piece[:, None, None] * np.eye(len(self.A)) - self.A for piece in pieces)
        return np.concatenate([self.C @ np.linalg.solve(pencil, self.B) + self.D for pencil in pencils])


def closed_loop(problem: Problem, controller: StateSpace) -> Loop:
    """With no weights."""
    require_fit(problem, controller)
    return Loop.of_system(problem.true_plant, problem.delay_order).mapped(
        lambda plant: _feedback(plant, Loop.of(controller))
    )


def open_loop(problem: Problem) -> Loop:
    """The loop that `open_loop_cost` measures, with no weights: vacuum takes the place of each signal."""
    plant, width = Loop.of_system(problem.true_plant, problem.delay_order), problem.width
    feedthrough = np.eye(width) if problem.feedthrough is None else np.asarray(problem.feedthrough)
    reads = np.abs(np.hstack([plant.C[-width:], plant.D[-width:, -width:]])).reshape(width // 2, -1)
    signal = np.repeat(reads.any(axis=1), 2)
    vacuum = feedthrough[:, signal & (problem.input_weight is None)]
    wires = Loop(np.zeros((0, 0)), np.zeros((0, width)), np.zeros((width, 0)), feedthrough * ~signal)

    def cut_open(plant: Loop) -> Loop:
        B, D = (np.hstack([M[:, :-width], M[:, -width:] @ vacuum, M[:, -width:]]) for M in (plant.B, plant.D))
        return _feedback(Loop(plant.A, B, plant.C, D), wires)

    return plant.mapped(cut_open)


def wired_loop(problem: Problem) -> Loop | None:
    """The loop with plain wires for a controller; None if it is ill-posed."""
    width = problem.width
    wires = np.eye(width) if problem.feedthrough is None else np.asarray(problem.feedthrough)
    if np.linalg.cond(np.eye(width) - wires @ np.asarray(problem.plant.D)[-width:, -width:]) > ILL_POSED:
        return None
    return closed_loop(problem, StateSpace.static(wires))


def weighted_response(problem: Problem, loop: Loop, omega: np.ndarray) -> np.ndarray:
    response = loop.response(omega)
    if problem.input_weight is not None:
        response = response @ Loop.of(problem.input_weight).response(omega)
    if problem.output_weight is not None:
        response = Loop.of(problem.output_weight).response(omega) @ response
    return response


def frequency_grid(problem: Problem, loops: list[Loop]) -> np.ndarray:
    """Logarithmic over all the dynamics, and dense round each resonance."""
    given = problem.input_weight, problem.output_weight
    weights = [Loop.of(weight) for weight in given if weight is not None]
    poles = np.concatenate([loop.poles for loop in (*loops, *weights)])
    poles = poles[np.abs(poles) > 1e-12 * np.abs(poles).max(initial=0)]
    low, high = (np.abs(poles).min() / 20, np.abs(poles).max() * 20) if poles.size else (0.1, 10.0)
    resonances = poles[poles.imag > 4 * np.abs(poles.real)]
    widths = np.maximum(np.abs(resonances.real), 1e-3 * resonances.imag * _on_axis(resonances))
    # An even number of offsets leaves out zero, where an undamped pole has no finite response.
    count = 2 * min(30, 1 + 500 // (1 + len(resonances)))
    offsets = np.sinh(min(4, count / 4) * np.linspace(-1, 1, count))
    near = (resonances.imag[:, None] + widths[:, None] * offsets).ravel()
    return np.unique(np.r_[np.geomspace(low, high, 400), near[(low < near) & (near < high)]])


def output_spectra(network: Network, problem: Problem) -> tuple[np.ndarray, dict[str, dict[str, np.ndarray]]]:
    """Frequencies, and at each the noise of q, of p and of the quietest quadrature of each output, in dB."""
    names, states = network.open_outputs, network.system.states
    rows = np.eye(states + network.system.outputs)[states + quadratures([*map(network.outputs.index, names)])]
    loop = Loop.of_system(network.observed(rows, network.noise_columns()), problem.delay_order)
    omega = frequency_grid(problem, [loop])
    spectra = {}
    for name, gains in zip(names, np.split(loop.response(omega), len(names) or 1, axis=1), strict=False):
        density = (gains @ gains.conj().mT).real
        powers = {"q": density[:, 0, 0], "p": density[:, 1, 1], "least": np.linalg.eigvalsh(density)[:, 0]}
        spectra[name] = {key: decibels(power) for key, power in powers.items()}
    return omega, spectra


def decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, SILENCE))


def _through_delays(response: np.ndarray, omega: np.ndarray, times: np.ndarray) -> np.ndarray:
    d, turns = len(times), np.exp(-1j * omega[:, None] * times)[:, :, None]
    returning = np.linalg.solve(np.eye(d) - turns * response[:, :d, :d], turns * response[:, :d, d:])
    return response[:, d:, d:] + response[:, d:, :d] @ returning


def _on_axis(poles: np.ndarray) -> np.ndarray:
    return np.abs(poles.real) <= 1e-13 * np.abs(poles)


def _feedback(plant: Loop, controller: Loop) -> Loop:
    """u = K y on the plant's last channels. Each row below acts on (x, x_K, w)."""
    (A, B, C, D), (a, b, c, d) = plant[:4], controller[:4]
    width, states = len(d), len(A) + len(a)
    free = np.hstack([np.vstack([A, C]), np.zeros((len(A) + len(C), len(a))), np.vstack([B, D])[:, :-width]])
    own = np.pad(np.vstack([a, c]), ((0, 0), (len(A), D.shape[1] - width)))
    u = np.linalg.solve(np.eye(width) - d @ D[-width:, -width:], d @ free[-width:] + own[len(a) :])
    slope, z, y = np.split(free + np.vstack([B, D])[:, -width:] @ u, [len(A), -width])
    slopes = np.vstack([slope, own[: len(a)] + b @ y])
    return Loop(slopes[:, :states], slopes[:, states:], z[:, :states], z[:, states:])
