"""The compiled parts of a search: prepare, begin, a round, finish."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from qjax._jax.compilation import Effort, Program
from qjax._jax.devices import over_devices
from qjax.optimize.batches import Batches, map_groups
from qjax.optimize.objective import Start
from qjax.optimize.rounds import run_round
from qjax.optimize.stragglers import drop_stragglers
from qjax.problem.judging.diagnosis import Diagnosis, Obstacle, diagnose_scaled
from qjax.problem.parameters import Variables
from qjax.problem.scaling import ScaledProblem, in_time_unit, scale
from qjax.problem.statement import Problem
from qjax.synthesis.finish import best_result, finish_start
from qjax.synthesis.methods.method import Data, Method
from qjax.synthesis.result import Result
from qjax.synthesis.stabiliser import stabilise
from qjax.synthesis.starts import draw_start, draw_uniform
from qjax.systems import StateSpace


class Search(NamedTuple):
    """All that is fixed during a search. It is hashable, so that equal searches share their compiled code."""

    name: str
    method: Method
    batches: Batches
    only_warm: bool  # the starts are a warm start and its shaken copy


class SearchState(eqx.Module):
    """All that changes during a search: a pytree of plain arrays."""

    starts: Start
    shared: Any
    stabilised: Int[Array, ""]
    rounds: Int[Array, ""]


@partial(Program, effort=Effort.NONE)
def prepare(_: None, problem: Problem) -> tuple[ScaledProblem, Diagnosis]:
    scaled = scale(problem)
    return scaled, diagnose_scaled(scaled)


@partial(Program, effort=Effort.LITTLE)
def begin(
    search: Search, scaled: ScaledProblem, obstacle: Array, warm_start: StateSpace | None, key: Array
) -> SearchState:
    batches, shared = search.batches, search.method.prepare(scaled)

    def on_device(common: tuple, draws: tuple) -> Start:
        data, obstacle, warm_start = common

        def stabilised(draw: tuple) -> tuple[Variables, Array]:
            wanted = (draw[0] < batches.starts) & (obstacle == Obstacle.NONE)
            return stabilise(data[0], draw_start(data[0], warm_start, *draw), wanted)

        def begun(pair: tuple[Variables, Array]) -> Start:
            return replace(search.method.begin(data, pair[0]), finished=~pair[1])

        return map_groups(begun, map_groups(stabilised, draws, batches.group), batches.batch)

    warm_start = None if warm_start is None else in_time_unit(warm_start, scaled.rate)
    draws = (jnp.arange(batches.padded), draw_uniform(scaled, key, batches.padded))
    starts = over_devices(batches.devices, on_device, ((scaled, shared), obstacle, warm_start), draws)
    # Strong types, so that the first round's compiled code serves the later ones.
    starts = jax.tree.map(lambda leaf: leaf.astype(leaf.dtype), starts)
    return SearchState(starts, shared, jnp.sum(~starts.finished), jnp.zeros((), int))


@Program
def one_round(
    search: Search, scaled: ScaledProblem, state: SearchState, budget: Array
) -> tuple[SearchState, Array]:
    data = scaled, state.shared
    starts, costs = run_round(search.method, search.batches, data, budget, state.starts)
    starts = drop_stragglers(search.method, search.batches.starts, data, budget, starts, search.only_warm)
    return replace(state, starts=starts, rounds=state.rounds + 1), scaled.user_cost(costs)


@Program
def all_rounds(search: Search, scaled: ScaledProblem, state: SearchState, budget: Array) -> SearchState:
    return jax.lax.while_loop(
        lambda state: ~state.starts.finished.all(),
        lambda state: one_round(search, scaled, state, budget)[0],
        state,
    )


@partial(Program, effort=Effort.NONE)
def finish(search: Search, scaled: ScaledProblem, state: SearchState, diagnosis: Diagnosis) -> Result:
    def on_device(data: Data, starts: Start) -> Any:
        return map_groups(partial(finish_start, search.method, data), starts, search.batches.batch)

    candidates = over_devices(search.batches.devices, on_device, (scaled, state.shared), state.starts)
    candidates = jax.tree.map(lambda leaf: leaf[: search.batches.starts], candidates)
    result = best_result(search.name, scaled, candidates, diagnosis)
    return replace(result, stabilised=state.stabilised)
