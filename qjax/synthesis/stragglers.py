"""Stopping the starts that are not worth their time. It is the only place where starts affect one another."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array

from qjax.problem.scaling import ScaledProblem
from qjax.synthesis.lanes import Lane
from qjax.synthesis.plan import Plan

LONG_SEARCH, FINALISTS = 4_000, 4


def drop_stragglers(plan: Plan, scaled: ScaledProblem, budget: Array, lanes: Lane) -> Lane:
    method, arrived = plan.method, lanes.finished & lanes.converged
    best = jnp.where(arrived, lanes.cost, jnp.inf).min()
    if plan.only_warm:  # the shaken copy is there to leave a saddle, not to find its own way back
        too_slow = (lanes.cost > best * (1 + 1e-6)) & (lanes.steps > 100)
    else:  # many agree on the best cost, and this one could not reach it at its present pace
        agreed = jnp.sum(arrived & (lanes.cost <= best * 1.001)) >= max(24, plan.starts // 4)
        reach = lanes.pace * jnp.minimum(budget - lanes.steps, LONG_SEARCH) / method.steps_per_round
        too_slow = agreed & (jnp.log(lanes.cost / best) > reach + 1e-3)

    # A very long search is only for the few that lead every converged start.
    at_wall = jax.vmap(lambda lane: method.ran_away(scaled, lane, jnp.zeros(())))(lanes)
    costs = jnp.where(lanes.finished | at_wall, jnp.inf, lanes.cost)
    leading = (costs <= jnp.sort(costs)[min(FINALISTS, plan.starts) - 1]) & (costs < best * (1 - 1e-6))
    outrun = (lanes.steps >= LONG_SEARCH) & method.optimizer.searches & ~leading
    return replace(lanes, finished=lanes.finished | too_slow | outrun)
