"""Searches that leave metrics and checkpoints as they go, and pick up from them."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import jax

from qjax._jax.compilation import Programs
from qjax.runs.checkpoints import Checkpoints, Misfit, Turn
from qjax.runs.folder import Request
from qjax.runs.metrics import Metrics
from qjax.synthesis import Problem, Result, Settings
from qjax.synthesis.growth import designs_within, grown_designs, require_growth_to_limit
from qjax.synthesis.refinement import refined
from qjax.synthesis.search import SearchState
from qjax.synthesis.solver import Solver
from qjax.synthesis.watching import Progress
from qjax.systems import StateSpace

CHECKPOINT_SECONDS = 10.0

Watcher = Callable[[Solver, Progress], None]


def first_solver(request: Request, programs: Programs | None) -> Solver:
    """The solver of the whole problem, or of the smallest controller when it is to grow."""
    if request.within is not None:
        require_growth_to_limit(request.problem, request.within, request.max_modes)
    settings = Settings(**request.settings)
    solver = Solver(request.problem, settings, request.warm_start, programs=programs)
    modes = 0 if request.warm_start is None else request.warm_start.states // 2
    if not request.grow or solver.diagnosis.obstacle:
        return solver
    return Solver(request.problem.replace(modes=modes), settings, request.warm_start, programs=programs)


@dataclass(frozen=True)
class Recorder:
    request: Request
    checkpoints: Checkpoints
    metrics: Metrics
    watch: Watcher
    programs: Programs | None
    searches: Counter[int] = field(default_factory=Counter)  # so far, by their modes

    def run(self, first: Solver) -> list[Result]:
        """What `grow` returns, or the one result of `synthesize`."""
        request, design = self.request, partial(refined, self._search)
        problem, warm_start = request.problem, request.warm_start
        if first.diagnosis.obstacle:
            return [jax.device_get(first.refusal())]
        if request.within is not None:
            return [
                *designs_within(design, problem, warm_start, request.within, request.max_modes, self.programs)
            ]
        return (
            [*grown_designs(design, problem, warm_start)] if request.grow else [design(problem, warm_start)]
        )

    def _search(self, problem: Problem, warm_start: StateSpace | None) -> Result:
        solver_for = partial(Solver, problem, Settings(**self.request.settings), warm_start, self.programs)
        solver = solver_for()
        if solver.diagnosis.obstacle:
            return jax.device_get(solver.refusal())
        turn = Turn(problem.modes, self.searches[problem.modes])
        self.searches[problem.modes] += 1
        try:
            step, state = self._starting_point(solver, turn)
        except Misfit:
            solver = solver_for(first_layout=True)
            step, state = self._starting_point(solver, turn)
        saved_at = time.monotonic()
        try:
            while not solver.done(state):
                advanced, progress = solver.advance(state)
                self.metrics.append(turn, progress)
                step, state = progress.steps[-1], advanced
                if time.monotonic() - saved_at >= CHECKPOINT_SECONDS:
                    self.checkpoints.save(turn, step, state)
                    saved_at = time.monotonic()
                self.watch(solver, progress)
        finally:
            self.checkpoints.save(turn, step, state)
        return jax.device_get(solver.finish(state))

    def _starting_point(self, solver: Solver, turn: Turn) -> tuple[int, SearchState]:
        solver.compile_ahead()
        restored = None
        if self.checkpoints.has(turn):
            restored = self.checkpoints.restore(turn, solver.state_shapes())
        if restored is not None and solver.done(restored[1]):
            return restored
        step, state = restored or (0, solver.start())
        # What came later will be made again.
        self.checkpoints.discard_after(turn, step)
        self.metrics.discard_after(turn, step)
        self.checkpoints.save(turn, step, state)
        return step, state
