"""The closed loops of one plain problem in NumPy, on each of its samples. Delays are their rational model."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import scipy

from qjax.bench.assembly import Packed
from qjax.bench.norms import UNSTABLE, Measured
from qjax.problem.feedthrough import LEAK_TOLERANCE
from qjax.problem.judging.loops import ILL_POSED, Loop
from qjax.problem.scaling import NEGLIGIBLE_GAIN
from qjax.problem.statement import Plant, Problem
from qjax.systems import StateSpace


class _Blocks(NamedTuple):
    """The matrix round which a packed controller is a static gain: from (states, inputs) and from the
    controller, to (slopes, outputs) and to the controller."""

    free: np.ndarray
    driven: np.ndarray
    read: np.ndarray
    returned: np.ndarray


class Loops:
    """With the problem's weights, unless only the `physical` loop is wanted."""

    def __init__(self, problem: Problem, physical: bool = False) -> None:
        self.problem, self.width = problem, problem.width
        self.plants = [plant if physical else _weighted(problem, plant) for plant in _plants(problem)]
        self.must_seal = not physical and problem.norm == "h2" and problem.objective is None
        self._blocks: dict[int, list[_Blocks]] = {}  # by the controller's states

    def measure(
        self, K: Packed, function: Callable[[Loop], Measured], noise: np.ndarray | None = None
    ) -> list[Measured]:
        """`function` of each loop, with its gradient carried back to K.

        More white noise enters the rows of K through the columns of `noise`.
        """
        states = len(K) - self.width
        if states not in self._blocks:
            self._blocks[states] = [_with_room(plant, states, self.width) for plant in self.plants]
        pairs = zip(self.plants, self._blocks[states], strict=True)
        return [self._one(len(plant.A) + states, blocks, K, function, noise) for plant, blocks in pairs]

    def negligible_cost(self) -> float:
        """As `ScaledProblem.negligible_cost`, in the user's units."""
        if self.problem.objective is not None:
            return 0.0
        plant, width, size = self.plants[0], self.width, np.linalg.norm
        rate = np.abs(plant.poles).max(initial=0.0) or 1.0
        inputs = size(plant.B[:, :-width]) / rate**0.5 + size(plant.D[-width:, :-width])
        outputs = size(plant.C[:-width]) / rate**0.5 + size(plant.D[:-width, -width:])
        gain = NEGLIGIBLE_GAIN[self.problem.norm] * inputs * outputs
        return float(gain**2 * rate if self.problem.norm == "h2" else gain)

    def _one(
        self, n: int, blocks: _Blocks, K: Packed, function: Callable, noise: np.ndarray | None
    ) -> Measured:
        free, driven, read, returned = blocks
        try:
            sensitivity = np.linalg.inv(np.eye(len(K)) - returned @ K)
        except np.linalg.LinAlgError:
            return UNSTABLE
        if not np.abs(sensitivity[-self.width :, -self.width :]).max() < ILL_POSED:
            return UNSTABLE
        # A change dK changes the loop's [[A, B], [C, D]] by left dK right.
        left, right = driven + driven @ K @ sensitivity @ returned, sensitivity @ read
        whole = free + driven @ K @ right
        if noise is not None:
            whole = np.hstack([whole, left @ noise])
        if self.must_seal and whole[n:, n:].any():
            size = np.linalg.norm(free[n:, n:]) + np.linalg.norm(driven[n:]) * np.linalg.norm(read[:, n:])
            if np.abs(whole[n:, n:]).max() > LEAK_TOLERANCE * size:
                return UNSTABLE
        scales = scipy.linalg.lapack.dgebal(whole[:n, :n], scale=1)[3] if n else np.ones(0)
        whole[:n], left[:n] = whole[:n] / scales[:, None], left[:n] / scales[:, None]
        whole[:, :n], right[:, :n] = whole[:, :n] * scales, right[:, :n] * scales
        value, slope = function(Loop(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]))
        return value, None if slope is None else left.T @ slope @ right.T


def in_series(first: Loop, second: Loop) -> Loop:
    A = np.block([[first.A, np.zeros((len(first.A), len(second.A)))], [second.B @ first.C, second.A]])
    B, C = np.vstack([first.B, second.B @ first.D]), np.hstack([second.D @ first.C, second.C])
    return Loop(A, B, C, second.D @ first.D)


def _plants(problem: Problem) -> list[Loop]:
    plants: list[Plant] = [problem.plant]
    if problem.samples is not None:
        leaves, structure = jax.tree.flatten(jax.device_get(problem.samples))
        plants = [jax.tree.unflatten(structure, each) for each in zip(*leaves, strict=True)]
    order = problem.delay_order or 1
    return [Loop.of(plant if isinstance(plant, StateSpace) else plant.model(order)) for plant in plants]


def _weighted(problem: Problem, plant: Loop) -> Loop:
    def beside_wires(weight: StateSpace) -> Loop:
        (A, B, C, D), wires = Loop.of(weight)[:4], (0, problem.width)
        D = scipy.linalg.block_diag(D, np.eye(problem.width))
        return Loop(A, np.pad(B, ((0, 0), wires)), np.pad(C, (wires, (0, 0))), D)

    if problem.input_weight is not None:
        plant = in_series(beside_wires(problem.input_weight), plant)
    return plant if problem.output_weight is None else in_series(plant, beside_wires(problem.output_weight))


def _with_room(plant: Loop, states: int, width: int) -> _Blocks:
    n, (outputs, inputs) = len(plant.A), plant.D.shape
    whole = np.block([[plant.A, plant.B], [plant.C, plant.D]])
    for axis, count in enumerate((outputs, inputs)):
        whole = np.insert(whole, [n] * states + [n + count - width] * states, 0.0, axis)
    rows, columns, own = len(whole) - states - width, whole.shape[1] - states - width, np.arange(states)
    whole[n + own, columns + own] = whole[rows + own, n + own] = 1.0
    return _Blocks(
        whole[:rows, :columns], whole[:rows, columns:], whole[rows:, :columns], whole[rows:, columns:]
    )
