"""The least parts list of a design, with its certificate."""

import math
from dataclasses import dataclass, replace

import jax
import numpy as np

from qjax._checks import InputError, is_concrete
from qjax._jax.compilation import Programs, one_off
from qjax._names import quote
from qjax.bench.judge import Judge, can_judge
from qjax.bench.layout import Layout, Setting
from qjax.bench.pruning import SETTLED, Pruner
from qjax.bench.retuning import Fit
from qjax.problem.judging.exact import has_shortcuts
from qjax.problem.judging.loops import Loop
from qjax.quantum import Hardware, hardware
from qjax.quantum.realization.mode_basis import pure_cascade
from qjax.quantum.realization.parts import assembled
from qjax.synthesis import Certificate, Problem, Result, certify
from qjax.systems import StateSpace

SHARE = 1e-4
RESERVE = 0.8  # of the share is spent; the rest covers the model of any delays, and the digits of a file
MOST_SPEED_UP = 4.0  # of the fastest rate, as the price of fewer pumps
FAINT = 1e-5  # of a linewidth: a pump that is only what a search left of zero

CUT_SHORT = "The search for fewer parts stopped at its limit of work, so a shorter list may exist."
NOT_CERTIFIED = "A shorter list failed its certificate, so this is the exact one."
NOT_JUDGED = "This is the exact list, since the cost depends on a function or on plants outside the problem."


@dataclass(frozen=True)
class PartsList:
    """What `least_parts` returns.

    Attributes:
        hardware: the parts and their paths.
        controller: the system that they make, with the cavities as its modes.
        certificate: of that system, and so its `cost`.
        problem: what it is certified for.
        note: why a shorter list may exist, or "".
    """

    hardware: Hardware
    controller: StateSpace
    certificate: Certificate
    problem: Problem
    note: str = ""

    @property
    def cost(self) -> float:
        return float(self.certificate.cost)

    def __repr__(self) -> str:
        return f"{self.hardware}\nThese parts cost {self.cost:.8g}. {self.note}".strip()

    def _repr_svg_(self) -> str:
        return self.hardware._repr_svg_()


def least_parts(result: Result, share: float = SHARE, *, programs: Programs | None = None) -> PartsList:
    """Few parts, and few pumps, whose cost is within `share` of the design's.

    From the exact `quantum.hardware`, it drops each part and term that the others can make up for, and
    certifies what is left. The search is greedy, so the list is short but not proved the shortest.

    Args:
        result: a certified design. For any other controller, pass `qjax.evaluate(problem, controller)`.
        share: of the cost, between 0 and 1.
        programs: the command line's store of programs.
    """
    _require_design(result)
    if isinstance(share, bool) or not isinstance(share, int | float) or not 0 < share < 1:
        raise InputError(f"share must be a number between 0 and 1, such as 1e-4, not {quote(share)}.")
    result = jax.device_get(result)
    problem, layout = result.problem, Layout(hardware(result.controller))
    wires = np.array([knob.key == "phase" for knob in layout.knobs]) & (layout.given.positions == 0)
    exact = _listed(layout, layout.without(layout.given, wires), result.certificate, problem)
    if not exact.hardware.parts:
        return exact
    has_its_plants = len(result.certificate.plant_costs) == max(problem.sample_count, 1)
    if not (has_its_plants and can_judge(problem)):
        return replace(exact, note=NOT_JUDGED)

    judge, max_rate = Judge(problem), math.inf if problem.max_rate is None else float(problem.max_rate)
    fit = Fit(layout, judge, RESERVE * share, max_rate, fixed=problem.feedthrough is not None)
    if not np.isfinite(fit.design):
        return replace(exact, note=NOT_CERTIFIED)
    fit = _with_fewer_pumps(fit)
    layout, pruner = fit.layout, Pruner(fit)
    pruner.run()

    allowed = problem.replace(description="", **({"max_rate": fit.max_rate} if max_rate < math.inf else {}))
    certificate = _certified(allowed, layout.controller(pruner.setting), programs)
    miss = abs(certificate.cost - result.cost)
    if not (certificate.passed and miss <= max(share * result.cost, 2 * judge.negligible)):
        return replace(exact, note=NOT_CERTIFIED)
    return replace(_listed(layout, pruner.setting, certificate, problem), note=CUT_SHORT * pruner.cut_short)


def _with_fewer_pumps(fit: Fit) -> Fit:
    """The same controller as a pure cascade, unless its rates would be far higher, or pass `max_rate`."""
    layout = fit.layout
    if not (np.abs(layout.given.positions[layout.with_keys("pump", "gains")]) > FAINT).any():
        return fit
    A, _, C, D = Loop.of(layout.controller(layout.given))[:4]
    if (matrices := pure_cascade(A, C)) is None:
        return fit
    other = Fit(Layout(assembled(D, *matrices)), fit.judge, fit.share, fit.max_rate, fit.fixed)
    is_same = abs(other.design - fit.design) <= SETTLED * fit.share * fit.unit
    return other if is_same and other.fastest <= min(fit.max_rate, MOST_SPEED_UP * fit.fastest) else fit


def _certified(problem: Problem, controller: StateSpace, programs: Programs | None) -> Certificate:
    if has_shortcuts(problem):  # the kernels that judge those are compiled already, and cannot be shared
        return jax.device_get(certify(problem, controller))
    return jax.device_get(_certify_once(None, problem, controller, programs=programs))


# It runs once, so optimising its code would take longer than it saves.
@one_off
def _certify_once(_: None, problem: Problem, controller: StateSpace) -> Certificate:
    return certify(problem, controller)


def _listed(layout: Layout, setting: Setting, certificate: Certificate, problem: Problem) -> PartsList:
    return PartsList(layout.hardware(setting).renamed(), layout.controller(setting), certificate, problem)


def _require_design(result: Result) -> None:
    if not isinstance(result, Result):
        raise InputError(
            f"result must be a qjax.Result, not {type(result).__name__}. For a controller of your own, pass "
            "qjax.evaluate(problem, controller)."
        )
    if not is_concrete(result) or np.ndim(result.status):
        raise InputError("least_parts makes one list of parts, so it cannot run under jit, vmap or grad.")
    if not result.certified:
        raise InputError(f"The result holds no controller to build. {result.message}")
