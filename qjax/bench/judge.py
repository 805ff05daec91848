"""A problem's cost and constraints in NumPy, with their gradients in the controller."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from qjax.bench import norms
from qjax.bench.assembly import Packed
from qjax.bench.loops import Loops
from qjax.bench.norms import UNSTABLE, Measured
from qjax.problem.judging.loops import Loop
from qjax.problem.statement import Problem
from qjax.quantum.goals.sensing import ReferredNoise

SHARPNESS = 64.0  # of the p-norms that stand for maxima where a curvature is wanted
# Descent aims this share inside each constraint, and pays so many costs for each share that it lies beyond.
INSET, PENALTY = 1e-6, 100.0

# Work is counted and never timed, so that a run repeats exactly. One unit is a small H2 evaluation.
WORK = 12_000
DOUBLING_STATES, GROWTH = 20, 2.5  # an evaluation takes 1 + (states / 20)^2.5 units
SWEEP_WORK = 4  # a measure that sweeps over frequencies, against an H2 norm
LEAST_EVALUATIONS = 300  # a search on a problem that is so large took far longer than these


def can_judge(problem: Problem) -> bool:
    """Not a user's own objective, which only JAX can evaluate."""
    parts = [problem, *(part for goal in problem.criteria for part in goal.parts)]
    return all(part.objective is None or isinstance(part.objective, ReferredNoise) for part in parts)


class Judge:
    """Judges packed controllers, and counts how often. Each constraint may be missed by the share `leeway`.

    Attributes:
        allowance: the evaluations that one task should keep to.
        negligible: a cost that is only rounding.
    """

    def __init__(self, problem: Problem, leeway: float = 0.0) -> None:
        self.problem, self.width, self.leeway = problem, problem.width, leeway
        self.goals = [(goal, list(map(Loops, goal.parts))) for goal in problem.goals]
        self.min_decay = 0.0 if problem.min_decay is None else float(problem.min_decay)
        self.physical = Loops(problem, physical=True) if self.min_decay else None
        work = sum(_work(part) for goal, _ in self.goals for part in goal.parts)
        self.allowance, self.evaluations = max(WORK / work, LEAST_EVALUATIONS), 0
        self.negligible = sum(_factor(goal) * parts[0].negligible_cost() for goal, parts in self.goals)

    @property
    def is_spent(self) -> bool:
        return self.evaluations >= self.allowance

    def cost(self, K: Packed, noises: Sequence[np.ndarray | None] | None = None) -> float:
        """Infinite if the loop is unstable or misses a constraint. Each goal may have more noise in K."""
        values = self._values(K, False, None, noises or [None] * len(self.goals))
        if values is None or any(miss > self.leeway for miss, _ in self._misses(K, values)):
            return np.inf
        return self._total(values)[0]

    def slope(self, K: Packed, omega: np.ndarray | None = None) -> Measured:
        """The cost, with a penalty on missed constraints, and its gradient.

        Given frequencies, it is smooth: maxima are p-norms over them, and a bounded goal counts as a cost.
        """
        values = self._values(K, True, omega, [None] * len(self.goals))
        if values is None:
            return UNSTABLE
        cost, slope = self._total(values)
        if omega is not None:
            return _combined([(cost, slope), *self._bounds(values)], [1.0] + [cost] * len(values))
        missed = [(miss + INSET, gradient) for miss, gradient in self._misses(K, values) if miss > -INSET]
        factor = 1 + PENALTY * sum(miss for miss, _ in missed)
        return factor * cost, _combined([(cost, slope), *missed], [factor] + [PENALTY * cost] * len(missed))[
            1
        ]

    def frequencies(self, K: Packed) -> np.ndarray:
        """A grid that shows the gain of each goal's loop with K."""
        found = [np.zeros(1)]

        def note(loop: Loop) -> Measured:
            found.append(norms.landmarks(loop))
            return UNSTABLE

        for _, parts in self.goals:
            count = len(found)
            parts[0].measure(K, note)
            del found[count + 1 :]  # one sample shows enough
        marks = np.unique(np.concatenate(found))
        return np.r_[marks, np.sqrt(marks[1:] * marks[:-1])]

    def _values(
        self, K: Packed, with_slope: bool, omega: np.ndarray | None, noises: Sequence[np.ndarray | None]
    ) -> list[Measured] | None:
        """Of each goal; None if any is infinite."""
        self.evaluations += 1
        values = []
        for (goal, parts), noise in zip(self.goals, noises, strict=True):
            costs = []
            for part in parts:
                samples = part.measure(K, partial(_measure, part.problem, with_slope, omega), noise)
                if not all(np.isfinite(value) for value, _ in samples):
                    return None
                mean = [1 / len(samples)] * len(samples)
                costs.append(_largest(samples, omega) if self.problem.worst else _combined(samples, mean))
            values.append(
                _combined(costs, [1.0] * len(costs)) if goal.norm == "h2" else _largest(costs, omega)
            )
        return values

    def _total(self, values: list[Measured]) -> Measured:
        return _combined(values, [_factor(goal) for goal, _ in self.goals])

    def _bounds(self, values: list[Measured]) -> Iterator[Measured]:
        """Each bounded goal as a share of its bound."""
        for (goal, _), value in zip(self.goals, values, strict=True):
            if goal.at_most is not None:
                yield _combined([value], [1 / float(goal.at_most)])

    def _misses(self, K: Packed, values: list[Measured]) -> Iterator[Measured]:
        """The share by which each constraint is missed, which is negative where it holds."""
        yield from ((share - 1, slope) for share, slope in self._bounds(values))
        asked, n = self.min_decay, len(K) - self.width
        poles = [_largest(self.physical.measure(K, norms.abscissa), None)] if self.physical else []
        if self.problem.stable_controller and n:
            poles.append(norms.abscissa(Loop(K[:n, :n], K[:n, n:], K[n:, :n], K[n:, n:])))
        for abscissa, slope in poles:
            yield _combined([(abscissa + asked, slope)], [1 / (asked or np.abs(K[:n, :n]).max() or 1.0)])


def _measure(part: Problem, with_slope: bool, omega: np.ndarray | None, loop: Loop) -> Measured:
    if isinstance(part.objective, ReferredNoise):
        return norms.referred_noise(loop, part.objective, with_slope)
    if part.norm == "h2":
        return norms.h2_squared(loop, with_slope)
    return norms.peak_gain(loop, with_slope) if omega is None else norms.smooth_peak(loop, omega, SHARPNESS)


def _combined(terms: list[Measured], weights: Any) -> Measured:
    pairs = list(zip(terms, weights, strict=False))
    slopes = [weight * slope for (_, slope), weight in pairs if slope is not None]
    return float(sum(weight * value for (value, _), weight in pairs)), np.sum(slopes, 0) if slopes else None


def _largest(terms: list[Measured], omega: np.ndarray | None) -> Measured:
    if omega is None:
        return max(terms, key=lambda term: term[0])
    return _combined(terms, norms.soft_maximum(np.array([value for value, _ in terms]), SHARPNESS)[1])


def _factor(goal: Any) -> float:
    return 0.0 if goal.factor is None else float(goal.factor)


def _work(part: Problem) -> float:
    sweeps = part.norm == "hinf" or part.objective is not None
    size = 1 + (part.loop_states / DOUBLING_STATES) ** GROWTH
    return max(part.sample_count, 1) * size * (SWEEP_WORK if sweeps else 1)
