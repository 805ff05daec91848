"""A search that leaves metrics and checkpoints as it goes, and picks up from them."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax

from qjax.runs.checkpoints import Checkpoints
from qjax.runs.folder import Request
from qjax.runs.metrics import Metrics
from qjax.synthesis import Result, Settings
from qjax.synthesis.api import better_of
from qjax.synthesis.solver import Progress, Solver

CHECKPOINT_SECONDS = 10.0

Watcher = Callable[[Solver, Progress], None]


def first_solver(request: Request) -> Solver:
    """The solver of the whole problem, or of the smallest controller when it is to grow."""
    solver = Solver(request.problem, Settings(**request.settings), request.warm_start)
    modes = 0 if request.warm_start is None else request.warm_start.states // 2
    if not request.grow or solver.diagnosis.obstacle:
        return solver
    return Solver(request.problem.replace(modes=modes), Settings(**request.settings), request.warm_start)


@dataclass(frozen=True)
class Search:
    request: Request
    checkpoints: Checkpoints
    metrics: Metrics
    watch: Watcher

    def run(self, first: Solver) -> Result:
        """What `synthesize` returns, or the last of what `grow` does."""
        best = self._run_one(first)
        for modes in range(first.problem.modes + 1, self.request.problem.modes + 1):
            problem = self.request.problem.replace(modes=modes)
            warm_start = jax.device_put(best.controller) if best.certified else None
            result = self._run_one(Solver(problem, Settings(**self.request.settings), warm_start))
            best = better_of(best, result)
        return best

    def _run_one(self, solver: Solver) -> Result:
        if solver.diagnosis.obstacle:
            return jax.device_get(solver.refusal())
        modes = solver.problem.modes
        step, state = self._starting_point(solver)
        saved_at = time.monotonic()
        try:
            while not solver.done(state):
                advanced, progress = solver.advance(state)
                self.metrics.append(modes, progress)
                step, state = progress.steps[-1], advanced
                if time.monotonic() - saved_at >= CHECKPOINT_SECONDS:
                    self.checkpoints.save(modes, step, state)
                    saved_at = time.monotonic()
                self.watch(solver, progress)
        finally:
            self.checkpoints.save(modes, step, state)
        return jax.device_get(solver.finish(state))

    def _starting_point(self, solver: Solver) -> tuple[int, Any]:
        modes, restored = solver.problem.modes, None
        if self.checkpoints.has(modes):
            restored = self.checkpoints.restore(modes, jax.eval_shape(solver.start))
        if restored is not None and solver.done(restored[1]):
            return restored
        step, state = restored or (0, solver.start())
        # What came later will be made again.
        self.checkpoints.discard_after(modes, step)
        self.metrics.discard_after(modes, step)
        self.checkpoints.save(modes, step, state)
        return step, state
