"""Stopping the starts that are not worth their time. It is the only place where starts affect one another."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from qjax.optimize.objective import Objective, Start

# A quarter of the starts, and at least this many, must agree before the best cost is taken as known.
QUORUM, AGREEMENT = 24, 1e-3
# In a race, all of a full field run the first heat. Then it halves whenever the steps double.
FIRST_HEAT, FULL_FIELD = 120, 256
LONG_SEARCH, FINALISTS = 4_000, 4  # beyond these steps, only so many go on
LEAD = 1e-6  # the least difference in cost that is worth more steps
STEPS_TO_LEAVE_A_SADDLE = 100


def drop_stragglers(
    objective: Objective, count: int, data: Any, budget: Array, starts: Start, shaken: bool = False
) -> Start:
    """Of `count` starts. `shaken` ones are copies of the first, there to leave a saddle and no more."""
    arrived = starts.finished & starts.converged
    best = jnp.where(arrived, starts.cost, jnp.inf).min()
    if shaken:
        too_slow = (starts.cost > best * (1 + LEAD)) & (starts.steps > STEPS_TO_LEAVE_A_SADDLE)
    else:  # many agree on the best cost, and this one could not reach it at its present pace
        agreed = jnp.sum(arrived & (starts.cost <= best * (1 + AGREEMENT))) >= max(QUORUM, count // 4)
        reach = starts.pace * jnp.minimum(budget - starts.steps, LONG_SEARCH) / objective.steps_per_round
        too_slow = agreed & (jnp.log(starts.cost / best) > reach + AGREEMENT)

    # A very long search is only for the few that lead every converged start.
    diverging = jax.vmap(partial(objective.diverges, data))(starts)
    costs = jnp.where(starts.finished | diverging, jnp.inf, starts.cost)
    ranked = jnp.sort(costs)
    leading = (costs <= ranked[min(FINALISTS, count) - 1]) & (costs < best * (1 - LEAD))
    outrun = (starts.steps >= LONG_SEARCH) & ~leading
    if objective.races:
        field = jnp.maximum(
            max(count, FULL_FIELD) * FIRST_HEAT // jnp.maximum(starts.steps.max(), 1), FINALISTS
        )
        outrun |= ~diverging & (costs > ranked[jnp.minimum(field, count) - 1])
    return replace(starts, finished=starts.finished | too_slow | (outrun & objective.optimizer.searches))
