"""Searches that leave metrics and checkpoints as they go, and pick up from them."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import jax

from qjax._jax.compilation import Traces
from qjax.runs.checkpoints import Checkpoints
from qjax.runs.folder import Request
from qjax.runs.metrics import Metrics
from qjax.synthesis import Problem, Result, Settings
from qjax.synthesis.growth import grown_designs
from qjax.synthesis.search import SearchState
from qjax.synthesis.solver import Progress, Solver
from qjax.systems import StateSpace

CHECKPOINT_SECONDS = 10.0

Watcher = Callable[[Solver, Progress], None]


def first_solver(request: Request, traces: Traces | None) -> Solver:
    """The solver of the whole problem, or of the smallest controller when it is to grow."""
    settings = Settings(**request.settings)
    solver = Solver(request.problem, settings, request.warm_start, traces=traces)
    modes = 0 if request.warm_start is None else request.warm_start.states // 2
    if not request.grow or solver.diagnosis.obstacle:
        return solver
    return Solver(request.problem.replace(modes=modes), settings, request.warm_start, traces=traces)


@dataclass(frozen=True)
class Recorder:
    request: Request
    checkpoints: Checkpoints
    metrics: Metrics
    watch: Watcher
    traces: Traces | None

    def run(self, first: Solver) -> Result:
        """What `synthesize` returns, or the last of what `grow` does."""
        if not self.request.grow or first.diagnosis.obstacle:
            return self._search(first)
        *_, last = grown_designs(self._solve, self.request.problem, self.request.warm_start)
        return last

    def _solve(self, problem: Problem, warm_start: StateSpace | None) -> Result:
        return self._search(
            Solver(problem, Settings(**self.request.settings), warm_start, traces=self.traces)
        )

    def _search(self, solver: Solver) -> Result:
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

    def _starting_point(self, solver: Solver) -> tuple[int, SearchState]:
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
