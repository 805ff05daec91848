"""A round: some steps of descent and then a review, for every start that has not finished."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qjax._jax.devices import over_devices
from qjax.optimize.batches import Batches
from qjax.optimize.descent import Descent, descend
from qjax.optimize.objective import Objective, Start

STALLED = 1e-12  # a whole round that changes the cost by less is lost in rounding noise
PACE_MEMORY = 0.7  # per round, so that one slow round does not make a start look hopeless


def run_round(
    objective: Objective, batches: Batches, data: Any, budget: Array, starts: Start
) -> tuple[Start, Float[Array, "starts steps"]]:
    """The starts after a round, and the cost after each evaluation. None takes more than `budget` in all."""
    return over_devices(
        batches.devices, partial(_on_device, objective, batches.group), (data, budget), starts
    )


def _on_device(objective: Objective, group: int, common: tuple, starts: Start) -> tuple[Start, Array]:
    """Taking `group` starts at a time bounds the memory, and skips those that have finished."""
    data, budget = common
    queue = jnp.argsort(starts.finished, stable=True).reshape(-1, group)

    def run_group(index: Array, carry: tuple[Start, Array]) -> tuple[Start, Array]:
        members = queue[index]
        chosen = jax.tree.map(lambda leaf: leaf[members], carry[0])
        results = jax.vmap(partial(_of_one_start, objective, data, budget))(chosen)
        # A finished start only fills up the group, so its result goes to a place beyond the end.
        places = members + chosen.finished * queue.size
        return jax.tree.map(
            lambda leaf, new: leaf.at[places].set(new, mode="drop", unique_indices=True), carry, results
        )

    costs = jnp.tile(starts.descent.best.cost[:, None], (1, objective.steps_per_round))
    return jax.lax.fori_loop(0, -(-jnp.sum(~starts.finished) // group), run_group, (starts, costs))


def _of_one_start(objective: Objective, data: Any, budget: Array, start: Start) -> tuple[Start, Array]:
    evaluate = objective.evaluator(data, start)
    tolerance = objective.tolerance(data, start.context)
    allowance = jnp.where(start.finished, 0, jnp.minimum(objective.steps_per_round, budget - start.steps))
    slots = jnp.arange(objective.steps_per_round)

    def step(carry: tuple[Descent, Array, Array]) -> tuple[Descent, Array, Array]:
        descent, taken, costs = carry
        descent = descend(descent, evaluate, objective.optimizer, tolerance, objective.cautious)
        return descent, taken + 1, jnp.where(slots >= taken, descent.best.cost, costs)

    first = (start.descent, jnp.zeros((), int), jnp.full(slots.shape, start.descent.best.cost))
    descent, taken, costs = jax.lax.while_loop(lambda c: (c[1] < allowance) & ~c[0].settled, step, first)
    if objective.optimizer.searches:
        stalled = (taken == objective.steps_per_round) & (jnp.abs(costs[-1] / costs[0] - 1) < STALLED)
        descent = replace(descent, settled=descent.settled | stalled)

    # An idle round counts too, so that the budget bounds the rounds.
    reviewed = objective.review(
        data, replace(start, descent=descent, steps=start.steps + jnp.maximum(taken, 1))
    )
    change = jnp.nan_to_num(jnp.abs(jnp.log(reviewed.cost / start.cost)), posinf=0.0)
    finished = reviewed.finished | (reviewed.steps >= budget)
    return replace(reviewed, pace=jnp.maximum(change, PACE_MEMORY * start.pace), finished=finished), costs
