"""A search that can be watched, stopped and resumed between rounds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from qjax._checks import InputError, is_concrete, require_x64
from qjax._jax.compilation import Programs, make_room
from qjax._jax.devices import is_one_cpu, visible_devices
from qjax.optimize.batches import plan_batches
from qjax.optimize.optimizers import choose_optimizer
from qjax.problem.judging.certificate import require_quantum_fit
from qjax.problem.judging.diagnosis import Obstacle
from qjax.problem.judging.exact import require_lossy_rings
from qjax.problem.statement import Problem
from qjax.quantum import check_realizable
from qjax.synthesis import search
from qjax.synthesis.finish import best_result
from qjax.synthesis.methods import method_for
from qjax.synthesis.refinement import judged_truly
from qjax.synthesis.result import Result
from qjax.synthesis.search import Search, SearchState
from qjax.synthesis.settings import WARM_STARTS, Settings, key_data
from qjax.synthesis.watching import Callback, Progress
from qjax.systems import StateSpace

LARGE_LOOP = 40  # states, beyond which one start keeps a CPU's core busy by itself
HEAVY_SEARCH = 25_000  # entries in the A of all the starts' loops; beyond, drawing them outlasts compiling
WARM_START_TOLERANCE = 1e-3  # on realizability, so that matrices copied to four digits will do


class Solver:
    """`synthesize`, one round at a time.

        solver = Solver(problem, Settings(starts=8))
        state = solver.start()
        while not solver.done(state):
            state, progress = solver.advance(state)
        result = solver.finish(state)

    Attributes:
        settings: with every default filled in.
        diagnosis: when it names an obstacle, call `refusal()` in place of the search.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        warm_start: StateSpace | None = None,
        programs: Programs | None = None,
        first_layout: bool = False,
    ) -> None:
        require_x64()
        self.problem, self._warm_start, self._programs = problem, warm_start, programs
        if problem.idle and problem.tuning is None:
            raise InputError(
                'There is nothing to design: no path passes through "controller", and no value is tuned. Add '
                "either, or use evaluate."
            )
        require_lossy_rings(problem, problem.feedthrough)
        if warm_start is not None:
            _check_warm_start(problem, warm_start)
        complete = warm_start is not None and warm_start.states == 2 * problem.modes
        self.settings = settings.resolved(problem, warm=complete, first_layout=first_layout)
        # A description is static, so it would make each problem compile anew.
        plain = problem.replace(description="")
        self._scaled, self.diagnosis = search.prepare(None, plain, programs=programs)
        self.is_eager = is_concrete((self.diagnosis, warm_start, settings.seed))
        if self.is_eager and int(self.diagnosis.obstacle) >= Obstacle.NOT_FINITE:
            raise InputError(self.diagnosis.message)
        self.search = _plan(problem, self.settings, complete, first_layout)
        leaves, structure = jax.tree.flatten((self._scaled, warm_start))
        make_room((self.search, structure, *(np.shape(leaf) for leaf in leaves)))

    def compile_ahead(self) -> None:
        """Let the store of programs work on the whole search, while the caller does something else."""
        if self._programs is None or self.diagnosis.obstacle or not is_one_cpu():
            return
        prepare, plan, scaled, steps = self._programs.prepare, self.search, self._scaled, self.settings.steps
        # What must be compiled comes first, so that the other cores have work while this one traces.
        prepare(search.stabilise_all, plan.batches, (scaled, search.drawn_shapes(plan.batches, scaled)))
        state = self.state_shapes()
        *_, restarted = prepare(search.descend_all, plan, (scaled, state, steps))
        uniform = prepare(search.random_numbers, plan.batches, (scaled, key_data(self.settings.seed)))
        prepare(search.draw, plan.batches, (scaled, self.diagnosis.obstacle, self._warm_start, uniform))
        prepare(search.regroup, plan, (scaled, state, steps, restarted))
        prepare(search.finish, plan, (scaled, state, self.diagnosis))

    def start(self) -> SearchState:
        """Draw the starts and make them stabilising."""
        batches, scaled, programs = self.search.batches, self._scaled, self._programs
        uniform = search.random_numbers(batches, scaled, key_data(self.settings.seed), programs=programs)
        drawn = search.draw(
            batches, scaled, self.diagnosis.obstacle, self._warm_start, uniform, programs=programs
        )
        return self._call(search.begin, search.stabilise_all(batches, scaled, drawn, programs=programs))

    def state_shapes(self) -> SearchState:
        """Those of what `start` returns."""
        arguments = self._scaled, search.drawn_shapes(self.search.batches, self._scaled)
        if self._programs is None:
            return jax.eval_shape(partial(search.begin, self.search), *arguments)
        return self._programs.prepare(search.begin, self.search, arguments)

    def done(self, state: SearchState) -> bool:
        return bool(np.asarray(state.starts.finished).all())

    def advance(self, state: SearchState) -> tuple[SearchState, Progress]:
        """One round of steps for every unfinished start."""
        state, costs = self._call(search.one_round, state, self.settings.steps)
        length, running = self.search.method.steps_per_round, ~np.asarray(state.starts.finished)
        last = int(state.rounds) * length
        residual = float(np.asarray(state.starts.residual)[running].max(initial=0.0))
        steps, costs = range(last - length + 1, last + 1), np.asarray(costs)[: self.settings.starts]
        return state, Progress(steps, costs, int(running.sum()), residual, self.problem.modes)

    def finish(self, state: SearchState) -> Result:
        """Round and certify every start, and return the best."""
        result = self._call(search.finish, state, self.diagnosis)
        return judged_truly(replace(result, problem=self.problem.at(result.tuned)))

    def refusal(self) -> Result:
        """The result for a problem with an obstacle, with no search compiled or run."""
        return replace(
            best_result(self.search.name, self._scaled, None, self.diagnosis), problem=self.problem
        )

    def run(self, callback: Callback | None = None) -> Result:
        if not self.is_eager:
            return self.finish(self._call(search.all_rounds, self.start(), self.settings.steps))
        if self.diagnosis.obstacle:
            return self.refusal()
        state = self.start()
        while not self.done(state):
            state, progress = self.advance(state)
            if callback is not None:
                callback(progress)
        return self.finish(state)

    def _call(self, part: Callable, *arguments: Any) -> Any:
        return part(self.search, self._scaled, *arguments, programs=self._programs)


def _plan(problem: Problem, settings: Settings, warm: bool, first_layout: bool) -> Search:
    """From resolved settings."""
    assert settings.starts and settings.steps is not None and settings.frequencies
    optimizer = choose_optimizer(
        settings.optimizer, settings.learning_rate, settings.schedule, settings.steps
    )
    method = method_for(settings.method, problem, first_layout)(
        optimizer, settings.frequencies, settings.metric
    )
    floats = method.working_floats(problem)
    is_heavy = settings.starts * max(problem.sample_count, 1) * problem.loop_states**2 > HEAVY_SEARCH
    batches = plan_batches(
        settings.starts, visible_devices(), floats, problem.loop_states > LARGE_LOOP, is_heavy
    )
    return Search(settings.method, method, batches, warm and settings.starts == WARM_STARTS)


def _check_warm_start(problem: Problem, controller: StateSpace) -> None:
    require_quantum_fit(problem, controller, "warm_start")
    if is_concrete(controller):
        checked = check_realizable(controller, tolerance=WARM_START_TOLERANCE)
        if is_concrete(checked) and not checked.ok:
            raise InputError(
                f"warm_start must be realizable with Θ = J, as a result's controller is.\n{checked}"
            )
