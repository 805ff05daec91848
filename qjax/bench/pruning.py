"""Dropping parts and terms, dearest first, while the other knobs make up for them.

The cost's Hessian says how the others should move, as in the pruning of neural networks. What the cost cannot
see, such as the phase of a vacuum input or the basis of a mode, is a flat direction of it, and so is free.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from qjax.bench.assembly import Mask
from qjax.bench.layout import Setting, wrapped
from qjax.bench.retuning import Fit

# A removal is worth retuning for if its excess, or the Hessian's forecast of what stays, is below these.
NEAR, FORECAST = 200, 10  # shares
UNSEEN = 1e-6  # of a knob's own curvature: what the Hessian's error leaves along a flat direction
PASSES = 3  # a part of a mesh may be needed only as long as a later one is there
TRIAL_EVALUATIONS = 150
STAGES = 4  # in which to follow a flat direction that curves
SETTLED = 0.01  # of the share: an excess that is not worth more steps
HALF_TURN = 0.1  # radians: a phase this near π may be a sign that a beam splitter can take over
MODE_TURNS = {"phases": 1, "gain_phases": -1, "pump_phase": -2}  # when a mode turns by one radian
SMALL_MOVE = 1e-2  # radians or linewidths, over which a Hessian still holds


class Pruner:
    """`run` leaves the least `setting` that it finds, and whether it was `cut_short`."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.layout, self.setting = fit, fit.layout, fit.layout.given
        self.cut_short = False
        self._known: tuple[Setting, np.ndarray] | None = None

    def run(self) -> None:
        if not self.fit.fixed and self._accept(self.layout.without(self.setting, self.setting.live)):
            return  # plain wires do as well
        for _ in range(PASSES):
            before = self._parts()
            for dropped in self._removals():
                self._try(dropped & self.setting.live)
            if not (0 < self._parts() < before and (self.setting.live & self.layout.in_mesh).any()):
                break
        if not self.cut_short and self.fit.excess(self.setting) > SETTLED * self.fit.share:
            goal = SETTLED * self.fit.share
            self._accept(self._retuned(self.setting, self._curvature(), goal, TRIAL_EVALUATIONS))

    def _try(self, dropped: Mask) -> None:
        if dropped.any() and not self._accept(self.layout.without(self.setting, dropped)):
            self.cut_short |= self.fit.judge.is_spent
            if not (self.cut_short or self._absorb_sign(dropped) or self._turn_mode(dropped)):
                self._make_up_for(dropped)

    def _parts(self) -> int:
        return len({self.layout.knobs[place].part for place in np.flatnonzero(self.setting.live)})

    def _removals(self) -> Iterator[Mask]:
        """Cavities, pumps, the mesh, mirrors, detunings and then phases; of each kind the smallest first."""
        layout, single = self.layout, np.eye(len(self.layout.knobs), dtype=bool)
        yield from map(layout.of_part, sorted(layout.cavities, key=layout.linewidth))
        yield layout.with_keys("pump", "gains")
        kinds = [("gains",), ("pump",), ("angle",), ("phase",), ("mirrors",), ("detuning",)]
        for keys in [*kinds, ("phases", "gain_phases", "pump_phase")]:
            places = np.flatnonzero(layout.with_keys(*keys))
            sizes = np.abs(self._offsets(self.setting))
            if self.fit.fixed:
                places = places[~layout.in_mesh[places] | (sizes[places] == 0)]
            yield from single[places[np.argsort(sizes[places], kind="stable")]]

    def _accept(self, trial: Setting) -> bool:
        if not abs(self.fit.excess(trial)) <= self.fit.share:
            return False
        self.setting = self.fit.within_rate(trial)
        return True

    def _absorb_sign(self, dropped: Mask) -> bool:
        """A beam splitter at another angle does the work of half turns on any two of its four beams."""
        layout, (positions, live) = self.layout, self.setting
        phases, place = live & layout.with_keys("phase"), int(dropped.argmax())
        if not phases[place] or abs(wrapped(positions[place] - math.pi)) > HALF_TURN:
            return False
        rest = layout.without(self.setting, dropped)
        for splitter in np.flatnonzero(live & layout.with_keys("angle")):
            fields = set(layout.fields_of(layout.knobs[splitter].part))
            beside = [p for p in np.flatnonzero(phases) if fields & {*layout.fields_of(layout.knobs[p].part)}]
            if place not in beside:
                continue
            angle = positions[splitter]
            for other, turned in product(beside, (-angle, math.pi - angle, angle + math.pi)):
                moved = rest.positions.copy()
                moved[splitter], moved[other] = turned, moved[other] + math.pi * (other != place)
                if self._accept(Setting(moved, rest.live)):
                    return True
        return False

    def _turn_mode(self, dropped: Mask) -> bool:
        """A mode's own phase is free, so one of a cavity's phases can be zero, however stiff the cost is."""
        layout, place = self.layout, int(dropped.argmax())
        cavity = layout.of_part(layout.knobs[place].part) & self.setting.live
        turns = cavity * np.array([MODE_TURNS.get(knob.key, 0) for knob in layout.knobs])
        if dropped.sum() > 1 or not turns[place]:
            return False
        moved = self.setting.positions - turns * self.setting.positions[place] / turns[place]
        return self._accept(layout.without(Setting(moved, self.setting.live), dropped))

    def _make_up_for(self, dropped: Mask) -> None:
        fit, plain = self.fit, self.layout.without(self.setting, dropped)
        curvature = self._curvature()
        moved, forecast = self._toward(self.setting, dropped, curvature, 1.0)
        trials = [plain, self.layout.without(moved, dropped)]
        excesses = list(map(fit.merit, trials))
        alone = np.where(dropped, self._offsets(self.setting), 0.0)
        is_unseen = forecast <= max(fit.share, UNSEEN * alone @ curvature @ alone)
        is_part = (dropped & self.layout.in_mesh).any()  # a mesh has many settings that do the same
        if not (
            is_part or is_unseen or min(excesses) <= NEAR * fit.share or forecast <= FORECAST * fit.share
        ):
            return
        best = trials[int(np.argmin(excesses))]
        if self._accept(self._retuned(best, curvature, fit.share / 2, TRIAL_EVALUATIONS)):
            return
        if is_part or is_unseen:
            self._follow(dropped, curvature)

    def _follow(self, dropped: Mask, curvature: np.ndarray) -> None:
        """Bring the knobs to zero in stages, with the others retuned at each."""
        fit, setting = self.fit, self.setting
        for left in range(STAGES, 0, -1):
            setting = self._toward(setting, dropped, curvature, 1 / left)[0]
            setting = self.layout.without(setting, dropped) if left == 1 else setting
            if fit.judge.is_spent or not np.isfinite(fit.merit(setting)):
                return
            curvature, free = fit.curvature(setting), setting.live & ~fit.pinned & ~dropped
            setting = fit.descend(setting, free, curvature, fit.share / 2, TRIAL_EVALUATIONS)
            if fit.merit(setting) > fit.share:
                return
        self._accept(setting)

    def _toward(
        self, setting: Setting, dropped: Mask, curvature: np.ndarray, part: float
    ) -> tuple[Setting, float]:
        """That `part` of the way to zero, with the move of the others that adds least, and what it adds."""
        others = self.layout.without(setting, dropped).live & ~self.fit.pinned
        move = np.where(dropped, -part * self._offsets(setting), 0.0)
        move[others] = -np.linalg.solve(curvature[np.ix_(others, others)], curvature[others] @ move)
        return Setting(setting.positions + move, setting.live), float(move @ curvature @ move / 2)

    def _retuned(self, setting: Setting, curvature: np.ndarray, goal: float, most: int) -> Setting:
        return self.fit.descend(setting, setting.live & ~self.fit.pinned, curvature, goal, most)

    def _offsets(self, setting: Setting) -> np.ndarray:
        return np.where(self.layout.is_angle, wrapped(setting.positions), setting.positions)

    def _curvature(self) -> np.ndarray:
        if (
            self._known is None
            or np.abs(self._known[0].positions - self.setting.positions).max() > SMALL_MOVE
        ):
            self._known = self.setting, self.fit.curvature(self.setting)
        return self._known[1]
