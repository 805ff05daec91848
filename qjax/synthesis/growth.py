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
        result = solve(problem.replace(modes=modes), warm_start)
        best = result if best is None else _better_of(best, result)
        warm_start = jax.device_put(best.controller) if best.certified else None
        yield best


def _better_of(smaller: Result, larger: Result) -> Result:
    """The design for the larger problem, which keeps the smaller controller unless its new mode helps."""
    keeps = smaller.certified and not larger.cost < smaller.cost
    return replace(smaller, problem=larger.problem) if keeps else larger
