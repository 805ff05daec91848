"""Designs of rising size, each started from the one before."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import jax

from qjax.problem.statement import Problem
from qjax.synthesis.result import Result
from qjax.systems import StateSpace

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
