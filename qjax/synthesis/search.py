"""The compiled parts of a search: prepare, draw, stabilise, begin, a round, finish."""

from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qjax._jax.compilation import Effort, Program, Programs
from qjax.optimize.batches import Batches, map_starts
from qjax.optimize.descent import moved_to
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
from qjax.synthesis.starts import blank_variables, draw_start, draw_uniform
from qjax.systems import StateSpace

Drawn = tuple[Variables, Bool[Array, "..."]]  # starts, and whether each is to be searched from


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
def random_numbers(batches: Batches, scaled: ScaledProblem, key: Array) -> Float[Array, "starts draws"]:
    """Apart from `draw`, since the interpreter has no random keys."""
    return draw_uniform(scaled, key, batches.padded)


@partial(Program, effort=Effort.NONE)
def draw(
    batches: Batches, scaled: ScaledProblem, obstacle: Array, warm_start: StateSpace | None, uniform: Array
) -> Drawn:
    warm_start = None if warm_start is None else in_time_unit(warm_start, scaled.rate)
    indices = jnp.arange(batches.padded)
    starts = map_starts(
        lambda common, own: draw_start(*common, *own),
        (scaled, warm_start),
        (indices, uniform),
        batches.devices,
        batches.batch,
    )
    return starts, (indices < batches.starts) & (obstacle == Obstacle.NONE)


@partial(Program, effort=Effort.LITTLE, load=attrgetter("load"))
def stabilise_all(batches: Batches, scaled: ScaledProblem, drawn: Drawn) -> Drawn:
    return map_starts(
        lambda scaled, one: stabilise(scaled, *one), scaled, drawn, batches.devices, batches.group
    )


def drawn_shapes(batches: Batches, scaled: ScaledProblem) -> Drawn:
    """Those of `draw`'s result, without the time that tracing it takes."""
    one = blank_variables(scaled), np.array(False)
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((batches.padded, *leaf.shape), leaf.dtype), one)


@partial(Program, effort=Effort.NONE)
def begin(search: Search, scaled: ScaledProblem, drawn: Drawn) -> SearchState:
    def begun(data: Data, pair: Drawn) -> Start:
        return replace(search.method.begin(data, pair[0]), finished=~pair[1])

    batches, shared = search.batches, search.method.prepare(scaled)
    starts = map_starts(begun, (scaled, shared), drawn, batches.devices, batches.batch)
    # Strong types, so that the first round's compiled code serves the later ones.
    starts = jax.tree.map(lambda leaf: leaf.astype(leaf.dtype), starts)
    return SearchState(starts, shared, jnp.sum(~starts.finished), jnp.zeros((), int))


@partial(Program, load=attrgetter("batches.load"))
def descend_all(
    search: Search, scaled: ScaledProblem, state: SearchState, budget: Array
) -> tuple[SearchState, Array, Bool[Array, " starts"]]:
    """The state after a round's steps, the costs on the way, and which starts have restarted."""
    starts, costs = run_round(search.method, search.batches, (scaled, state.shared), budget, state.starts)
    restarted = starts.restarts > state.starts.restarts
    return replace(state, starts=starts, rounds=state.rounds + 1), scaled.user_cost(costs), restarted


@partial(Program, effort=Effort.NONE, load=attrgetter("batches.load"))
def regroup(
    search: Search, scaled: ScaledProblem, state: SearchState, budget: Array, restarted: Array
) -> tuple[Any, Bool[Array, " starts"]]:
    """The points for the next round, and which starts have finished. It is too little work to compile."""
    method, batches, data, starts = search.method, search.batches, (scaled, state.shared), state.starts
    points = map_starts(
        lambda data, own: method.fresh_point(data, *own),
        data,
        (starts.descent.best.point, restarted),
        batches.devices,
        batches.group if batches.load.is_heavy else batches.batch,
    )
    return points, drop_stragglers(method, batches.starts, data, budget, starts, search.only_warm).finished


def one_round(
    search: Search, scaled: ScaledProblem, state: SearchState, budget: Any, programs: Programs | None = None
) -> tuple[SearchState, Array]:
    state, costs, restarted = descend_all(search, scaled, state, budget, programs=programs)
    points, finished = regroup(search, scaled, state, budget, restarted, programs=programs)
    starts = replace(state.starts, descent=moved_to(state.starts.descent, points), finished=finished)
    return replace(state, starts=starts), costs


@partial(Program, load=attrgetter("batches.load"))
def all_rounds(search: Search, scaled: ScaledProblem, state: SearchState, budget: Array) -> SearchState:
    return jax.lax.while_loop(
        lambda state: ~state.starts.finished.all(),
        lambda state: one_round(search, scaled, state, budget)[0],
        state,
    )


@partial(Program, effort=Effort.NONE, load=attrgetter("batches.load"))
def finish(search: Search, scaled: ScaledProblem, state: SearchState, diagnosis: Diagnosis) -> Result:
    batches, data = search.batches, (scaled, state.shared)
    candidates = map_starts(
        partial(finish_start, search.method), data, state.starts, batches.devices, batches.batch
    )
    candidates = jax.tree.map(lambda leaf: leaf[: batches.starts], candidates)
    result = best_result(search.name, scaled, candidates, diagnosis)
    return replace(result, stabilised=state.stabilised)
