"""The extra delay, loss and phase that each beam into or out of the controller can bear."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qjax.bench.assembly import Packed
from qjax.bench.judge import Judge
from qjax.bench.loops import in_series
from qjax.bench.reach import reach
from qjax.problem.judging.loops import Loop
from qjax.problem.statement import Problem
from qjax.quantum.conventions import real_form
from qjax.systems.delays.pade import pade_matrices, pade_reach

ORDERS = (4, 8, 12, 20)  # of the extra delay's model; the last one sets the longest delay that is tried
PHASE_ERROR = 1e-4  # radians, of that model at the fastest pole
UNSEEN = 1e-6  # of the allowed rise: a beam that can be blocked for less carries nothing


class Margin(NamedTuple):
    """Each alone: a time, a share of the power, and radians either way."""

    delay: float
    loss: float
    phase: float


class Beam:
    """One field of the controller K, on its way in or out. `strain` turns a cost into a share of its rise."""

    def __init__(
        self, judge: Judge, K: Packed, field: int, entering: bool, strain: Callable[[float], float]
    ) -> None:
        self.judge, self.K, self.entering, self.strain = judge, K, entering, strain
        self.states = n = len(K) - judge.width
        self.controller = Loop(K[:n, :n], K[:n, n:], K[n:, :n], K[n:, n:])
        self.pick = np.eye(judge.width)[:, 2 * field : 2 * field + 2]

    def margin(self, fastest: float, counts_vacuum: Sequence[bool]) -> Margin | None:
        """None if the cost does not depend on this beam."""
        changes = self._with_loss(1.0, counts_vacuum), self._with_phase(1.0)
        if all(abs(change) < UNSEEN for change in changes):
            return None
        longest = pade_reach(ORDERS[-1], PHASE_ERROR) / fastest
        return Margin(
            reach(lambda time: self._with_delay(time, fastest), 1 / fastest, longest),
            reach(lambda share: self._with_loss(share, counts_vacuum), 1.0, 1.0),
            reach(lambda turn: max(self._with_phase(turn), self._with_phase(-turn)), 1.0, math.pi),
        )

    def _with_delay(self, time: float, fastest: float) -> float:
        order = next((n for n in ORDERS if pade_reach(n, PHASE_ERROR) >= time * fastest), ORDERS[-1])
        A, B, C, D = (np.kron(matrix, np.eye(2)) for matrix in pade_matrices(order))
        return self._through(Loop(A / time, B / time**0.5, C / time**0.5, D))

    def _with_phase(self, turn: float) -> float:
        return self._through(_static(real_form([[np.exp(1j * turn)]])))

    def _with_loss(self, share: float, counts_vacuum: Sequence[bool]) -> float:
        place = np.vstack([np.zeros((self.states, 2)), self.pick])
        vacuum = share**0.5 * (self.K @ place if self.entering else place)
        noises = [vacuum if counts else None for counts in counts_vacuum]
        return self._through(_static((1 - share) ** 0.5 * np.eye(2)), noises)

    def _through(self, part: Loop, noises: list[np.ndarray | None] | None = None) -> float:
        """The strain with `part` in the beam."""
        pick = self.pick
        D = np.eye(len(pick)) + pick @ (part.D - np.eye(2)) @ pick.T
        padded = Loop(part.A, part.B @ pick.T, pick @ part.C, D)
        K = in_series(padded, self.controller) if self.entering else in_series(self.controller, padded)
        return self.strain(self.judge.cost(np.block([[K.A, K.B], [K.C, K.D]]), noises))


def fastest_pole(problem: Problem, controller: Loop) -> float:
    """Of the plant, its weights and the controller. Those of a delay's model say nothing of the loop."""
    plant = problem.plant if problem.delayed is None else problem.delayed.system
    parts = [part for goal in problem.goals for part in goal.parts]
    weights = [weight for part in parts for weight in (part.input_weight, part.output_weight)]
    systems = [Loop.of(system) for system in (plant, *weights) if system is not None]
    return max(float(np.abs(system.poles).max(initial=0.0)) for system in (*systems, controller)) or 1.0


def _static(D: np.ndarray) -> Loop:
    return Loop(np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((2, 0)), D)
