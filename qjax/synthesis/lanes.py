"""The one optimiser loop: every start is a lane, and lanes advance together in rounds."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qjax.optimize.descent import Sample, Search, choose, descend, refresh
from qjax.optimize.optimizers import Optimizer
from qjax.problem.parameters import ControllerParameters
from qjax.problem.scaling import ScaledProblem
from qjax.systems import StateSpace

WALL = 1e4  # where growing rates stop, in units of the plant's fastest rate
MOST_RESTARTS = 4


class Lane(eqx.Module):
    search: Search
    context: Any  # what the method holds fixed during a round
    kept: Any  # the point that the method would hand in now
    cost: Float[Array, ""]  # its exact cost
    residual: Float[Array, ""]  # its distance from realizability
    pace: Float[Array, ""]  # how fast the cost's logarithm has changed lately, per round
    steps: Int[Array, ""]
    restarts: Int[Array, ""]
    finished: Bool[Array, ""]
    converged: Bool[Array, ""]


def new_lane(search: Search, context: Any, kept: Any) -> Lane:
    far, count, no = jnp.array(jnp.inf, float), jnp.zeros((), int), jnp.array(False)
    return Lane(search, context, kept, far, jnp.zeros(()), jnp.ones(()), count, count, no, no)


class Method(eqx.Module):
    """What a method tells the loop. All of it runs under `vmap`, for one lane."""

    optimizer: Optimizer = eqx.field(static=True)
    frequencies: int = eqx.field(static=True)
    steps_per_round: ClassVar[int]
    cautious: ClassVar[bool] = False

    def prepare(self, scaled: ScaledProblem) -> Any:
        """Whatever all lanes share."""
        return None

    @abstractmethod
    def begin(self, scaled: ScaledProblem, shared: Any, start: ControllerParameters) -> Lane: ...

    @abstractmethod
    def probe(self, scaled: ScaledProblem, shared: Any, context: Any, point: Any, step: Array) -> Sample: ...

    @abstractmethod
    def tolerance(self, scaled: ScaledProblem, context: Any) -> Float[Array, ""]:
        """The promised fall in value below which a search has settled."""

    @abstractmethod
    def review(self, scaled: ScaledProblem, shared: Any, lane: Lane) -> Lane:
        """Between rounds: adapt the context, and decide whether the lane has finished."""

    @abstractmethod
    def controller(self, scaled: ScaledProblem, shared: Any, lane: Lane) -> StateSpace:
        """The lane's answer, exactly realizable with Θ = J."""

    def ran_away(self, scaled: ScaledProblem, lane: Lane, rate: Array) -> Bool[Array, ""]:
        """Whether a lane whose answer has this fastest `rate` has stopped only for want of more."""
        return rate > WALL * scaled.fastest


def conclude(lane: Lane, optimizer: Optimizer, changed: Array, final: Array, negligible: Array) -> Lane:
    """Finish a lane that has settled on its `final` objective; restart one that is merely stuck."""
    search = lane.search
    slope = jnp.linalg.norm(search.best.gradient)
    stationary = (search.decrement < 1e-8) & (slope < 1e-2) if optimizer.searches else slope < 1e-3
    alive = jnp.isfinite(search.best.value)
    converged = alive & ((final & stationary) | (lane.cost <= negligible))
    stuck = search.settled & ~changed & ~stationary
    finished = (
        ~alive
        | (converged & search.settled)
        | (lane.cost <= negligible)
        | (stuck & (lane.restarts >= MOST_RESTARTS))
    )
    search = refresh(search, optimizer, changed, stuck)
    return replace(
        lane, search=search, restarts=lane.restarts + stuck, finished=finished, converged=converged
    )


def run_round(
    method: Method, scaled: ScaledProblem, shared: Any, budget: Array, lane: Lane
) -> tuple[Lane, Array]:
    """Up to `steps_per_round` evaluations and a review. Also returns the cost after each evaluation."""
    probe = partial(method.probe, scaled, shared, lane.context)
    tolerance = method.tolerance(scaled, lane.context)
    allowance = jnp.where(lane.finished, 0, jnp.minimum(method.steps_per_round, budget - lane.steps))
    slots = jnp.arange(method.steps_per_round)

    def step(carry: tuple[Search, Array, Array]) -> tuple[Search, Array, Array]:
        search, taken, costs = carry
        search = descend(search, probe, method.optimizer, tolerance, method.cautious)
        return search, taken + 1, jnp.where(slots >= taken, search.best.cost, costs)

    start = (lane.search, jnp.zeros((), int), jnp.full(slots.shape, lane.search.best.cost))
    search, taken, costs = jax.lax.while_loop(lambda c: (c[1] < allowance) & ~c[0].settled, step, start)
    if method.optimizer.searches:  # a whole round lost in rounding noise is as far as a search gets
        stalled = (taken == method.steps_per_round) & (jnp.abs(costs[-1] / costs[0] - 1) < 1e-12)
        search = replace(search, settled=search.settled | stalled)
    # An idle round counts too, so that the budget bounds the rounds.
    reviewed = method.review(
        scaled, shared, replace(lane, search=search, steps=lane.steps + jnp.maximum(taken, 1))
    )
    change = jnp.nan_to_num(jnp.abs(jnp.log(reviewed.cost / lane.cost)), posinf=0.0)
    finished = reviewed.finished | (reviewed.steps >= budget)
    reviewed = replace(reviewed, pace=jnp.maximum(change, 0.7 * lane.pace), finished=finished)
    return choose(lane.finished, lane, reviewed), costs


def advance(
    method: Method, scaled: ScaledProblem, shared: Any, budget: Array, lanes: Lane, group: int
) -> tuple[Lane, Array]:
    """One round for every unfinished lane, `group` at a time: this bounds memory and skips finished lanes."""
    queue = jnp.argsort(lanes.finished, stable=True).reshape(-1, group)

    def run_group(index: Array, carry: tuple[Lane, Array]) -> tuple[Lane, Array]:
        members = queue[index]
        chosen = jax.tree.map(lambda leaf: leaf[members], carry[0])
        results = jax.vmap(partial(run_round, method, scaled, shared, budget))(chosen)
        return jax.tree.map(lambda leaf, new: leaf.at[members].set(new, unique_indices=True), carry, results)

    costs = jnp.tile(lanes.search.best.cost[:, None], (1, method.steps_per_round))
    return jax.lax.fori_loop(0, -(-jnp.sum(~lanes.finished) // group), run_group, (lanes, costs))


def map_groups(function: Callable, lanes: Any, group: int) -> Any:
    """`vmap`, `group` lanes at a time."""
    count = len(jax.tree.leaves(lanes)[0])
    if count == group:
        return jax.vmap(function)(lanes)
    grouped = jax.tree.map(lambda leaf: leaf.reshape(count // group, group, *leaf.shape[1:]), lanes)
    results = jax.lax.map(jax.vmap(function), grouped)
    return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[2:]), results)
