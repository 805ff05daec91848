"""The compiled stages of a search: prepare, start, rounds, finish."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int

from qjax._jax.programs import program
from qjax.problem.diagnosis import Diagnosis, Obstacle, diagnose_scaled
from qjax.problem.parameters import ControllerParameters
from qjax.problem.scaling import ScaledProblem, in_time_unit, scale
from qjax.problem.statement import Problem
from qjax.synthesis.lanes import Lane, advance, map_groups
from qjax.synthesis.plan import Plan
from qjax.synthesis.result import Result
from qjax.synthesis.selection import finish_lane, select
from qjax.synthesis.stabiliser import stabilise
from qjax.synthesis.starts import draw_start, draw_uniform
from qjax.synthesis.stragglers import drop_stragglers
from qjax.systems import StateSpace


class State(eqx.Module):
    """All that changes during a search: a pytree of plain arrays."""

    lanes: Lane
    shared: Any
    stabilised: Int[Array, ""]
    rounds: Int[Array, ""]


def _over_devices(plan: Plan, function: Callable, common: Any, lanes: Any) -> Any:
    """`function(common, lanes)`, with each device taking its share of the lanes."""
    if len(plan.devices) == 1:
        return function(common, lanes)
    mesh, split = Mesh(np.array(plan.devices), ("starts",)), PartitionSpec("starts")
    sharded = jax.shard_map(
        function, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )
    return sharded(common, lanes)


@program
def prepare(worst: bool, problem: Problem, plants: StateSpace | None) -> tuple[ScaledProblem, Diagnosis]:
    scaled = scale(problem, plants, worst)
    return scaled, diagnose_scaled(scaled)


@program
def start(
    plan: Plan, scaled: ScaledProblem, obstacle: Array, warm_start: StateSpace | None, seed: Array
) -> State:
    shared = plan.method.prepare(scaled)

    def on_device(common: tuple, draws: tuple) -> Lane:
        scaled, shared, obstacle, warm_start = common

        def stabilised(draw: tuple) -> tuple[ControllerParameters, Array]:
            wanted = (draw[0] < plan.starts) & (obstacle == Obstacle.NONE)
            return stabilise(scaled, draw_start(scaled, warm_start, *draw), wanted)

        def begun(start: tuple[ControllerParameters, Array]) -> Lane:
            return replace(plan.method.begin(scaled, shared, start[0]), finished=~start[1])

        return map_groups(begun, map_groups(stabilised, draws, plan.group), plan.batch)

    warm_start = None if warm_start is None else in_time_unit(warm_start, scaled.rate)
    draws = (jnp.arange(plan.lanes), draw_uniform(scaled, seed, plan.lanes))
    lanes = _over_devices(plan, on_device, (scaled, shared, obstacle, warm_start), draws)
    # Strong types, so that the first round's compiled code serves the later ones.
    lanes = jax.tree.map(lambda leaf: leaf.astype(leaf.dtype), lanes)
    return State(lanes, shared, jnp.sum(~lanes.finished), jnp.zeros((), int))


@program
def one_round(plan: Plan, scaled: ScaledProblem, state: State, budget: Array) -> tuple[State, Array]:
    def on_device(common: tuple, lanes: Lane) -> tuple[Lane, Array]:
        scaled, shared, budget = common
        return advance(plan.method, scaled, shared, budget, lanes, plan.group)

    lanes, costs = _over_devices(plan, on_device, (scaled, state.shared, budget), state.lanes)
    lanes = drop_stragglers(plan, scaled, budget, lanes)
    return replace(state, lanes=lanes, rounds=state.rounds + 1), scaled.user_cost(costs)


@program
def all_rounds(plan: Plan, scaled: ScaledProblem, state: State, budget: Array) -> State:
    return jax.lax.while_loop(
        lambda s: ~s.lanes.finished.all(), lambda s: one_round(plan, scaled, s, budget)[0], state
    )


@program
def finish(plan: Plan, scaled: ScaledProblem, state: State, diagnosis: Diagnosis) -> Result:
    def on_device(common: tuple, lanes: Lane) -> Any:
        return map_groups(partial(finish_lane, plan.method, *common), lanes, plan.batch)

    candidates = _over_devices(plan, on_device, (scaled, state.shared), state.lanes)
    candidates = jax.tree.map(lambda leaf: leaf[: plan.starts], candidates)
    return replace(
        select(plan.name, scaled, candidates, diagnosis, scaled.problem), stabilised=state.stabilised
    )
