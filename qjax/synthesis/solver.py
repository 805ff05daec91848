"""A search that can be watched, stopped and resumed between rounds."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from qjax._checks import InputError, is_concrete, require_x64
from qjax._jax.programs import make_room
from qjax.problem.certificate import require_quantum_fit
from qjax.problem.diagnosis import Obstacle
from qjax.problem.statement import Problem
from qjax.quantum import check_realizable
from qjax.synthesis import stages
from qjax.synthesis.plan import make_plan, resolve
from qjax.synthesis.result import Result
from qjax.synthesis.selection import select
from qjax.synthesis.settings import Settings
from qjax.synthesis.stages import State
from qjax.systems import StateSpace


class Progress(NamedTuple):
    """One round of a search. Costs are the method's own estimates: smoothed for H-infinity."""

    steps: range  # the steps that the round covered, counted from 1
    costs: Float[np.ndarray, "starts steps"]
    running: int  # starts that have not finished
    residual: float  # the largest distance of a running start from realizability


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
        plants: StateSpace | None = None,
        worst: bool = False,
    ) -> None:
        require_x64()
        self.problem = problem
        count = 0 if plants is None else len(plants.A)
        if warm_start is not None:
            _check_warm_start(problem, warm_start)
        complete = warm_start is not None and warm_start.states == 2 * problem.modes
        self.settings = resolve(problem, settings, warm=complete, plants=count)
        self._warm_start = warm_start
        # A description is static, so it would make each problem compile anew.
        self._scaled, self.diagnosis = stages.prepare(worst, problem.replace(description=""), plants)
        self.is_eager = is_concrete((self.diagnosis, warm_start, settings.seed))
        if self.is_eager and int(self.diagnosis.obstacle) >= Obstacle.NOT_FINITE:
            raise InputError(self.diagnosis.message)
        self._plan = make_plan(problem, self.settings, count, complete, visible_devices())
        leaves, structure = jax.tree.flatten((self._scaled, warm_start))
        make_room((self._plan, structure, *(leaf.shape for leaf in leaves)))

    def start(self) -> State:
        """Draw the starts and make them stabilising."""
        seed = jnp.asarray(self.settings.seed, jnp.uint32)
        return stages.start(self._plan, self._scaled, self.diagnosis.obstacle, self._warm_start, seed)

    def done(self, state: State) -> bool:
        return bool(np.asarray(state.lanes.finished).all())

    def advance(self, state: State) -> tuple[State, Progress]:
        """One round of steps for every unfinished start."""
        state, costs = stages.one_round(self._plan, self._scaled, state, self.settings.steps)
        length, running = self._plan.method.steps_per_round, ~np.asarray(state.lanes.finished)
        last = int(state.rounds) * length
        residual = float(np.asarray(state.lanes.residual)[running].max(initial=0.0))
        steps = range(last - length + 1, last + 1)
        return state, Progress(steps, np.asarray(costs)[: self._plan.starts], int(running.sum()), residual)

    def finish(self, state: State) -> Result:
        """Round and certify every start, and return the best."""
        return replace(stages.finish(self._plan, self._scaled, state, self.diagnosis), problem=self.problem)

    def refusal(self) -> Result:
        """The result for a problem with an obstacle, with no search compiled or run."""
        return select(self._plan.name, self._scaled, None, self.diagnosis, self.problem)

    def run(self) -> Result:
        if not self.is_eager:
            return self.finish(stages.all_rounds(self._plan, self._scaled, self.start(), self.settings.steps))
        if self.diagnosis.obstacle:
            return self.refusal()
        state = self.start()
        while not self.done(state):
            state = stages.one_round(self._plan, self._scaled, state, self.settings.steps)[0]
        return self.finish(state)


def _check_warm_start(problem: Problem, controller: StateSpace) -> None:
    require_quantum_fit(problem, controller, "warm_start")
    if is_concrete(controller):
        checked = check_realizable(controller, tolerance=1e-3)
        if is_concrete(checked) and not checked.ok:
            raise InputError(
                f"warm_start must be realizable with Θ = J, as a result's controller is.\n{checked}"
            )


def visible_devices() -> tuple:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return tuple(jax.local_devices(backend=getattr(chosen, "platform", chosen)))
