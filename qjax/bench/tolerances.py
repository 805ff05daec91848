"""How precisely each knob must be set, and what each beam can bear."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from qjax._checks import InputError
from qjax._names import quote
from qjax.bench.judge import Judge, can_judge
from qjax.bench.layout import ANGLES, Layout
from qjax.bench.margins import Beam, Margin, fastest_pole
from qjax.bench.parts_list import PartsList
from qjax.bench.reach import reach
from qjax.problem.judging.loops import Loop
from qjax.problem.statement import Problem

RISE = 0.1
FURTHEST = 64.0  # times its own scale: a rate that can move so far has no limit worth stating
REBUILDING = 8  # a plant that is built anew counts as so many evaluations

CUT_SHORT = "The scan stopped at its limit of work, so some knobs or beams are missing."
CANCELLED = "The cost cancels to zero, so any error at all is a large share of it."
NO_MARGIN = "Where a margin is zero, any change at all lets white noise into an H2 cost, or is unstable."


class Range(NamedTuple):
    """An end is None if no limit was found on that side. `slack` is the nearer end's distance, as a share of
    a radian for an angle, of the linewidth for a detuning, and of the value for anything else."""

    value: float
    low: float | None
    high: float | None
    slack: float


@dataclass(frozen=True)
class Tolerances:
    """What `tolerances` returns. Each figure holds while all else stays as designed.

    Attributes:
        ranges: by the knob's path, as in a file's tune table.
        margins: by the beam, "in1", "out1" and so on: the extra `delay`, `loss` and `phase` that it bears.
            Beams that carry nothing to the cost are left out.
        rise: the share by which the cost may rise.
        note: what to know in reading them, or "".
    """

    ranges: dict[str, Range]
    margins: dict[str, Margin]
    rise: float
    note: str = ""

    @property
    def tightest(self) -> str | None:
        """The path of the knob with the least slack."""
        limited = [path for path, found in self.ranges.items() if found.slack < math.inf]
        return min(limited, key=lambda path: self.ranges[path].slack, default=None)

    def __repr__(self) -> str:
        lines = [f"The loop is stable, and the cost within {100 * self.rise:g}%, for each of these alone:"]
        for path, found in self.ranges.items():
            low, high = ("no limit" if end is None else f"{end:.5g}" for end in (found.low, found.high))
            lines.append(f"  {path:<34} {low} to {high}" + " (the tightest)" * (path == self.tightest))
        for beam, (delay, loss, phase) in self.margins.items():
            lines.append(f"  {beam:<34} delay {delay:.3g}, loss {100 * loss:.3g}%, phase ±{phase:.3g} rad")
        return "\n".join([*lines, self.note]).strip()


class _Scan(NamedTuple):
    """One knob: the cost at any value of it, and the values worth trying."""

    path: str
    cost: Callable[[float], float]
    value: float
    scale: float
    bounds: tuple[float, float]


def tolerances(
    parts: PartsList,
    rise: float = RISE,
    *,
    counts_vacuum: Sequence[bool] | None = None,
    tuned: tuple[Problem, Mapping[str, Any]] | None = None,
) -> Tolerances:
    """The range of each knob, and the margins of each beam, that keep the loop stable and its cost near.

    These are found by scanning, to 1%, on the rational model of any delays. They are not certified.

    Args:
        parts: from `least_parts`.
        rise: the share by which the cost may rise, and by which a bound or `min_decay` may be missed.
        counts_vacuum: for each goal, whether the vacuum that a loss lets in adds to its cost, as it does to
            noise but not to a `transfer`. By default it does, unless the problem has an input weight.
        tuned: a problem with knobs of its own and `result.tuned`, to scan those too, within their bounds.
    """
    if not isinstance(parts, PartsList):
        raise InputError(f"parts must be what least_parts returns, not {type(parts).__name__}.")
    if isinstance(rise, bool) or not isinstance(rise, int | float) or not 0 < rise < math.inf:
        raise InputError(f"rise must be a share of the cost above 0, such as 0.1, not {quote(rise)}.")
    problem, layout = parts.problem, Layout(parts.hardware)
    if not can_judge(problem):
        return Tolerances({}, {}, rise, "An objective that is a Python function is not scanned.")
    judge, K = Judge(problem, leeway=rise), layout.packed(*layout.given)
    design = judge.cost(K)
    if not np.isfinite(design):
        return Tolerances({}, {}, rise, "The loop is too near instability for a scan.")
    allowed = max(rise * design, judge.negligible) or rise

    def strain(cost: float) -> float:
        return (cost - design) / allowed

    scans = [*(_of_set_up(*tuned, problem, judge, K) if tuned else ()), *_of_parts(layout, judge)]
    ranges = {scan.path: _range(scan, strain) for scan in scans if not judge.is_spent}
    complete, judge.evaluations = len(ranges) == len(scans), 0

    margins, fastest = {}, fastest_pole(problem, Loop.of(parts.controller))
    if counts_vacuum is None:
        counts_vacuum = [problem.input_weight is None] * len(judge.goals)
    for side, field in product(("in", "out"), range(0 if problem.idle else layout.fields)):
        complete &= not judge.is_spent
        beam = Beam(judge, K, field, side == "in", strain)
        if not judge.is_spent and (margin := beam.margin(fastest, counts_vacuum)):
            margins[f"{side}{field + 1}"] = margin
    has_none = any(0 in margin for margin in margins.values())
    notes = [CANCELLED if design <= judge.negligible else NO_MARGIN * has_none, CUT_SHORT * (not complete)]
    return Tolerances(ranges, margins, rise, " ".join(filter(None, notes)))


def _range(scan: _Scan, strain: Callable[[float], float]) -> Range:
    def end(bound: float) -> float | None:
        sign, most = math.copysign(1, bound - scan.value), abs(bound - scan.value)
        move = reach(lambda move: strain(scan.cost(scan.value + sign * move)), scan.scale, most)
        return None if move == most else scan.value + sign * move

    low, high = map(end, scan.bounds)
    nearest = min((abs(found - scan.value) for found in (low, high) if found is not None), default=math.inf)
    return Range(scan.value, low, high, nearest / scan.scale)


def _of_parts(layout: Layout, judge: Judge) -> Iterator[_Scan]:
    """Each value in the list, and each detuning, which has to be held even at zero."""

    def cost(place: int, value: float) -> float:
        positions = layout.given.positions.copy()
        positions[place] = layout.position(place, value)
        return judge.cost(layout.packed(positions, layout.given.live))

    for place, value in enumerate(map(float, layout.values(layout.given.positions))):
        knob = layout.knobs[place]
        if knob.key == "detuning":
            scale = float(layout.units[place])
            bounds = value - FURTHEST * scale, value + FURTHEST * scale
        elif not value:
            continue
        elif knob.key in ANGLES:
            scale, bounds = 1.0, (value - math.pi, value + math.pi)
        else:
            scale, bounds = value, (0.0, FURTHEST * value)
        yield _Scan(knob.path, partial(cost, place), value, scale, bounds)


def _of_set_up(
    free: Problem, tuned: Mapping[str, Any], problem: Problem, judge: Judge, K: np.ndarray
) -> Iterator[_Scan]:
    values = {path: np.float64(value) for path, value in tuned.items()}
    free = free.replace(delay_order=problem.delay_order)

    def cost(path: str, value: float) -> float:
        judge.evaluations += REBUILDING
        try:
            return Judge(free.at(values | {path: np.float64(value)}), judge.leeway).cost(K)
        except InputError:  # such as a ring that has become ill-posed
            return math.inf

    for path, knob in ({} if free.tuning is None else free.tuning.knobs).items():
        value, low, high = float(values[path]), float(knob.low), float(knob.high)
        if knob.scale == "phase":
            yield _Scan(path, partial(cost, path), value, 1.0, (value - math.pi, value + math.pi))
        else:
            scale = abs(value) if abs(value) > (high - low) / FURTHEST or low > 0 else (high - low) / FURTHEST
            yield _Scan(path, partial(cost, path), value, scale, (low, high))
