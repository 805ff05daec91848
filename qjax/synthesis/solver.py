"""A search that can be watched, stopped and resumed between rounds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Float, Int

from qjax._checks import InputError, is_concrete, require_x64
from qjax.quantum import check_realizable
from qjax.synthesis.certificate import require_quantum_fit
from qjax.synthesis.diagnosis import Diagnosis, Obstacle, diagnose_task
from qjax.synthesis.lanes import Lane, advance, drop_stragglers, map_groups
from qjax.synthesis.parameters import ControllerParameters
from qjax.synthesis.plan import Plan, make_plan, resolve
from qjax.synthesis.problem import Problem
from qjax.synthesis.result import Result
from qjax.synthesis.selection import finish_lane, select
from qjax.synthesis.settings import Settings
from qjax.synthesis.stabiliser import stabilise
from qjax.synthesis.starts import draw_start, draw_uniform
from qjax.synthesis.task import Task, in_time_unit, make_task
from qjax.systems import StateSpace


class State(eqx.Module):
    """All that changes during a search: a pytree of plain arrays."""

    lanes: Lane
    shared: Any
    stabilised: Int[Array, ""]
    rounds: Int[Array, ""]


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
        self._task, self.diagnosis = _prepare(problem.replace(description=""), plants, worst)
        self.is_eager = is_concrete((self.diagnosis, warm_start, settings.seed))
        if self.is_eager and int(self.diagnosis.obstacle) >= Obstacle.NOT_FINITE:
            raise InputError(self.diagnosis.message)
        self._plan = make_plan(problem, self.settings, count, _visible_devices())

    def start(self) -> State:
        """Draw the starts and make them stabilising."""
        seed = jnp.asarray(self.settings.seed, jnp.uint32)
        return _start(self._plan, self._task, self.diagnosis.obstacle, self._warm_start, seed)

    def done(self, state: State) -> bool:
        return bool(np.asarray(state.lanes.finished).all())

    def advance(self, state: State) -> tuple[State, Progress]:
        """One round of steps for every unfinished start."""
        state, costs = _advance(self._plan, self._task, state, self.settings.steps)
        length, running = self._plan.method.steps_per_round, ~np.asarray(state.lanes.finished)
        last = int(state.rounds) * length
        residual = float(np.asarray(state.lanes.residual)[running].max(initial=0.0))
        steps = range(last - length + 1, last + 1)
        return state, Progress(steps, np.asarray(costs)[: self._plan.starts], int(running.sum()), residual)

    def finish(self, state: State) -> Result:
        """Round and certify every start, and return the best."""
        return replace(_finish(self._plan, self._task, state, self.diagnosis), problem=self.problem)

    def refusal(self) -> Result:
        """The result for a problem with an obstacle, with no search compiled or run."""
        return select(self._plan.name, self._task, None, self.diagnosis, self.problem)

    def run(self) -> Result:
        if not self.is_eager:
            return self.finish(_run_to_end(self._plan, self._task, self.start(), self.settings.steps))
        if self.diagnosis.obstacle:
            return self.refusal()
        state = self.start()
        while not self.done(state):
            state = _advance(self._plan, self._task, state, self.settings.steps)[0]
        return self.finish(state)


def _check_warm_start(problem: Problem, controller: StateSpace) -> None:
    require_quantum_fit(problem, controller, "warm_start")
    if is_concrete(controller):
        checked = check_realizable(controller, tolerance=1e-3)
        if is_concrete(checked) and not checked.ok:
            raise InputError(
                f"warm_start must be realizable with Θ = J, as a result's controller is.\n{checked}"
            )


def _visible_devices() -> tuple:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return tuple(jax.local_devices(backend=getattr(chosen, "platform", chosen)))


def _over_devices(plan: Plan, function: Callable, common: Any, lanes: Any) -> Any:
    """`function(common, lanes)`, with each device taking its share of the lanes."""
    if len(plan.devices) == 1:
        return function(common, lanes)
    mesh, split = Mesh(np.array(plan.devices), ("starts",)), PartitionSpec("starts")
    sharded = jax.shard_map(
        function, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )
    return sharded(common, lanes)


@partial(jax.jit, static_argnames="worst")
def _prepare(problem: Problem, plants: StateSpace | None, worst: bool) -> tuple[Task, Diagnosis]:
    task = make_task(problem, plants, worst)
    return task, diagnose_task(task)


@partial(jax.jit, static_argnames="plan")
def _start(plan: Plan, task: Task, obstacle: Array, warm_start: StateSpace | None, seed: Array) -> State:
    shared = plan.method.prepare(task)

    def on_device(common: tuple, draws: tuple) -> Lane:
        task, shared, obstacle, warm_start = common

        def stabilised(draw: tuple) -> tuple[ControllerParameters, Array]:
            wanted = (draw[0] < plan.starts) & (obstacle == Obstacle.NONE)
            return stabilise(task, draw_start(task, warm_start, *draw), wanted)

        def begun(start: tuple[ControllerParameters, Array]) -> Lane:
            return replace(plan.method.begin(task, shared, start[0]), finished=~start[1])

        return map_groups(begun, map_groups(stabilised, draws, plan.group), plan.batch)

    warm_start = None if warm_start is None else in_time_unit(warm_start, task.rate)
    draws = (jnp.arange(plan.lanes), draw_uniform(task, seed, plan.lanes))
    lanes = _over_devices(plan, on_device, (task, shared, obstacle, warm_start), draws)
    # Strong types, so that the first round's compiled code serves the later ones.
    lanes = jax.tree.map(lambda leaf: leaf.astype(leaf.dtype), lanes)
    return State(lanes, shared, jnp.sum(~lanes.finished), jnp.zeros((), int))


@partial(jax.jit, static_argnames="plan")
def _advance(plan: Plan, task: Task, state: State, budget: Array) -> tuple[State, Array]:
    def on_device(common: tuple, lanes: Lane) -> tuple[Lane, Array]:
        task, shared, budget = common
        return advance(plan.method, task, shared, budget, lanes, plan.group)

    lanes, costs = _over_devices(plan, on_device, (task, state.shared, budget), state.lanes)
    lanes = drop_stragglers(plan.method, budget, lanes, plan.starts)
    return replace(state, lanes=lanes, rounds=state.rounds + 1), task.user_cost(costs)


@partial(jax.jit, static_argnames="plan")
def _run_to_end(plan: Plan, task: Task, state: State, budget: Array) -> State:
    return jax.lax.while_loop(
        lambda s: ~s.lanes.finished.all(), lambda s: _advance(plan, task, s, budget)[0], state
    )


@partial(jax.jit, static_argnames="plan")
def _finish(plan: Plan, task: Task, state: State, diagnosis: Diagnosis) -> Result:
    def on_device(common: tuple, lanes: Lane) -> Any:
        return map_groups(partial(finish_lane, plan.method, *common), lanes, plan.batch)

    candidates = _over_devices(plan, on_device, (task, state.shared), state.lanes)
    candidates = jax.tree.map(lambda leaf: leaf[: plan.starts], candidates)
    return replace(select(plan.name, task, candidates, diagnosis, task.problem), stabilised=state.stabilised)
