"""The cost as a function of a layout's knobs, and descent on those that are left."""

import numpy as np

from qjax.bench.assembly import Mask, Packed, Positions
from qjax.bench.judge import Judge
from qjax.bench.layout import Layout, Setting
from qjax.linalg import symplectic_form

STEP = 1e-5  # of central differences: near the cube root of rounding, in knobs of order one
NUDGE = 1e-6  # radians: enough to let white noise through, and too little to make a loop unstable
FLAT, LEAST_CURVATURE = 1e-9, 1e-7  # of the greatest curvature, and of the cost: both are only rounding
LINEAR_REACH = 1e-2  # the excess at which a slope and the curvature that stands for it agree
PATIENCE = 20  # evaluations, in which a descent must halve its excess to go on
LONGEST_STEP = 0.5  # radians or linewidths
SUFFICIENT, FLATTENED, MOST_TRIES = 1e-4, 0.9, 12  # the weak Wolfe conditions, and the tries to meet them


class Fit:
    """The `excess` of a setting is its cost above that of the layout as given, as a share of that.

    Attributes:
        share: the excess that is allowed, either way.
        pinned: knobs that must not turn: those of a fixed feedthrough, or of one that seals an H2 cost.
    """

    def __init__(self, layout: Layout, judge: Judge, share: float, max_rate: float, fixed: bool) -> None:
        self.layout, self.judge, self.share, self.fixed = layout, judge, share, fixed
        given = layout.packed(*layout.given)
        # The cascade's modes are not the design's, and the bound depends on the basis.
        self.fastest = float(self._fastest(given))
        self.max_rate = max(max_rate, self.fastest)
        self.design = judge.cost(given)
        self.unit = max(self.design, judge.negligible / share) or 1.0
        self.pinned = layout.in_mesh.copy()
        for place in np.flatnonzero(layout.in_mesh & (not fixed)):
            nudged = layout.given.positions + NUDGE * np.eye(len(layout.knobs))[place]
            self.pinned[place] = not np.isfinite(judge.cost(layout.packed(nudged, layout.given.live)))

    def excess(self, setting: Setting) -> float:
        K = self.layout.packed(*setting)
        return (self.judge.cost(self._slowed(K, self._slowing(K))) - self.design) / self.unit

    def merit(self, setting: Setting) -> float:
        """The excess, with a penalty in place of infinity where a constraint is missed."""
        return self._slope(setting, np.zeros(len(setting.live), bool))[0]

    def within_rate(self, setting: Setting) -> Setting:
        """What `excess` judges: a setting that is too fast counts with all its rates cut to the bound."""
        factor = float(self._slowing(self.layout.packed(*setting)))
        return Setting(self.layout.slowed(setting.positions, factor), setting.live)

    def curvature(self, setting: Setting) -> np.ndarray:
        """The Hessian of the smoothed excess, made positive. It is flat along what the cost cannot see."""
        free = setting.live & ~self.pinned
        omega = self.judge.frequencies(self.layout.packed(*setting))
        hessian = np.zeros((len(free), len(free)))
        for place in np.flatnonzero(free):
            step = STEP * np.eye(len(free))[place]
            (above, up), (below, down) = (
                self._slope(Setting(setting.positions + move, setting.live), free, omega)
                for move in (step, -step)
            )
            hessian[place] = (up - down) / (2 * STEP) if np.isfinite(above + below) else step / STEP**3
        sizes, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        slope = self._slope(setting, free, omega)[1]  # not zero on a constraint, and then a way not to go
        sizes = np.abs(sizes) + FLAT * np.abs(sizes).max(initial=0.0) + LEAST_CURVATURE
        return directions * sizes @ directions.T + np.outer(slope, slope) / LINEAR_REACH

    def descend(self, setting: Setting, free: Mask, curvature: np.ndarray, goal: float, most: int) -> Setting:
        """BFGS until the excess is below `goal`, or stalls, or after about `most` evaluations.

        With a weak Wolfe search it also copes with the kinks of a maximum.
        """
        excess, slope = self._slope(setting, free)
        if not goal < excess < np.inf:
            return setting
        # Far from the design its Hessian says little, so the steps are damped as Levenberg's are.
        inverse, damped = np.zeros(curvature.shape), curvature + excess * np.eye(len(free))
        inverse[np.ix_(free, free)] = np.linalg.inv(damped[np.ix_(free, free)])
        last, mark, marked_at = self.judge.evaluations + most, excess, self.judge.evaluations
        while excess > goal and self.judge.evaluations < min(last, marked_at + PATIENCE):
            found = self._line_search(setting, free, excess, slope, -inverse @ slope)
            if found is None:
                break
            step, change = found[0].positions - setting.positions, found[2] - slope
            setting, excess, slope = found
            if excess <= mark / 2:
                mark, marked_at = excess, self.judge.evaluations
            if step @ change > 0:
                turn = np.eye(len(step)) - np.outer(step, change) / (step @ change)
                inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
        return setting

    def _line_search(
        self, start: Setting, free: Mask, excess: float, slope: Positions, direction: Positions
    ) -> tuple[Setting, float, Positions] | None:
        if not slope @ direction < 0:
            return None
        longest = LONGEST_STEP / np.abs(direction).max()
        low, high, length, found = 0.0, np.inf, min(1.0, longest), None
        for _ in range(MOST_TRIES):
            trial = Setting(start.positions + length * direction, start.live)
            value, gradient = self._slope(trial, free)
            # The parts stand for this design, so they may not wander off to a better one either.
            if not -self.share <= value <= excess + SUFFICIENT * length * slope @ direction:
                high = length
            else:
                low, found = length, (trial, value, gradient)
                if gradient @ direction >= FLATTENED * slope @ direction or length >= longest:
                    break
            length = min(2 * length, longest) if high == np.inf else (low + high) / 2 if low else high / 4
        return found

    def _slope(
        self, setting: Setting, free: Mask, omega: np.ndarray | None = None
    ) -> tuple[float, Positions]:
        """The excess, with the penalty of `Judge.slope`, and its gradient in the `free` knobs."""
        K = self.layout.packed(*setting)
        may_slow = omega is None and self.max_rate < np.inf
        factor = self._slowing(K) if may_slow else np.ones(())
        cost, gradient = self.judge.slope(self._slowed(K, factor), omega)
        excess, slope = (cost - self.design) / self.unit, np.zeros(len(free))
        if gradient is None or not free.any():
            return excess, slope
        gradient = self._slowed(gradient, factor)
        slope[free] = self.layout.pulled_back(setting, gradient)[free]
        if may_slow:  # by a difference, which takes the middle of the kink on the bound
            steps, n = STEP * np.eye(len(free))[free], len(K) - self.judge.width
            above, below = self._slowing(
                self.layout.packed(setting.positions + np.stack([steps, -steps]), setting.live)
            )
            by_factor = (np.sum((gradient * K)[:n]) + np.sum((gradient * K)[:, :n])) / (2 * factor)
            slope[free] += by_factor * (above - below) / (2 * STEP)
        return excess, slope / self.unit

    def _fastest(self, K: Packed) -> np.ndarray:
        """max(‖B‖₂², ‖2R‖₂), as `max_rate` bounds it."""
        n = K.shape[-1] - self.judge.width
        B, energy = K[..., :n, n:], symplectic_form(n).T @ K[..., :n, :n]
        rates = np.linalg.eigvalsh(np.stack([B @ B.mT, (energy + energy.mT) / 2]))
        return np.abs(rates).max(axis=(0, -1), initial=0.0)

    def _slowing(self, K: Packed) -> np.ndarray:
        if self.max_rate == np.inf:
            return np.ones(K.shape[:-2])
        return self.max_rate / np.maximum(self._fastest(K), self.max_rate)

    def _slowed(self, K: Packed, factor: np.ndarray) -> Packed:
        is_state = np.arange(K.shape[-1]) < K.shape[-1] - self.judge.width
        scales = np.where(is_state, factor[..., None] ** 0.5, 1.0)
        return K * scales[..., None] * scales[..., None, :]
