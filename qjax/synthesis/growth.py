"""Designs of rising size, each started from the one before."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import jax

from qjax._checks import InputError
from qjax._jax.compilation import Programs
from qjax.limits.gap import why_no_limit
from qjax.limits.quantum.api import find_limit
from qjax.problem.extension import with_passing_fields, with_vacuum_fields
from qjax.problem.statement import Problem
from qjax.problem.validation import whole_number
from qjax.synthesis.result import Result
from qjax.systems import StateSpace

MOST_MODES = 8  # by default; beyond them a search takes many minutes

Solve = Callable[[Problem, StateSpace | None], Result]  # of a problem and a warm start


def grown_designs(solve: Solve, problem: Problem, warm_start: StateSpace | None = None) -> Iterator[Result]:
    """One for each number of modes from that of `warm_start`, or from none, to the problem's."""
    best = None
    for modes in range(0 if warm_start is None else warm_start.states // 2, problem.modes + 1):
        sized = problem.replace(modes=modes)
        result = solve(sized, warm_start) if best is None else solve(*starting_from(best, sized))
        best = result if best is None else better_of(best, result)
        yield best


def starting_from(earlier: Result, problem: Problem) -> tuple[Problem, StateSpace | None]:
    """The problem and warm start that go on from a design, with its tuned values too."""
    if not earlier.certified:
        return problem, None
    if problem.tuning is not None:
        problem = problem.replace(tuning=replace(problem.tuning, own=jax.device_put(earlier.tuned)))
    return problem, jax.device_put(earlier.controller)


def better_of(smaller: Result, larger: Result) -> Result:
    """The design for the larger problem, which keeps the smaller controller unless its new mode helps."""
    if smaller.certified and not larger.cost < smaller.cost:
        return replace(smaller, problem=smaller.problem.replace(modes=larger.problem.modes))
    return larger


def designs_within(
    solve: Solve,
    problem: Problem,
    warm_start: StateSpace | None,
    share: float,
    max_modes: int | None = None,
    programs: Programs | None = None,
) -> Iterator[Result]:
    """From the problem's own size on, until the cost is within `share` of the quantum limit."""
    last = require_growth_to_limit(problem, share, max_modes)
    limit = find_limit(problem, programs=programs)
    best = solve(problem, warm_start)
    yield replace(best, limit=limit)
    if best.diagnosis.obstacle or not limit.lower > 0:  # no share of such a limit can be reached
        return
    sized = with_vacuum_fields(problem, int(limit.vacuum_fields)) if limit.vacuum_fields else problem
    for modes in range(problem.modes + 1, last + 1):
        if best.cost <= (1 + share) * limit.lower:
            return
        controller = with_passing_fields(best.controller, sized.width) if best.certified else None
        larger = solve(sized.replace(modes=modes), controller)
        best = best if best.certified and not larger.cost < best.cost else larger
        yield replace(best, limit=limit)


def require_growth_to_limit(problem: Problem, share: Any, max_modes: int | None) -> int:
    """Returns the most modes to try."""
    if isinstance(share, bool) or not isinstance(share, int | float) or not 0 < share < math.inf:
        raise InputError(f"within must be a share above zero, such as 0.01 for 1%, not {share!r}.")
    reason = why_no_limit(problem)
    if reason is None and problem.tuning is not None:
        reason = "The quantum limit is that of one plant, and tuning changes the plant."
    if reason is None and problem.criteria:
        reason = "The limit of several goals is too loose to reach."
    if reason is not None:
        raise InputError(f"{reason} Grow the design to a number of modes instead, and leave within out.")
    if max_modes is None:
        return max(MOST_MODES, problem.modes)
    return whole_number("max_modes", max_modes, least=problem.modes)
