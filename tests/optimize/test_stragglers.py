from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qjax.optimize.descent import begin_descent
from qjax.optimize.objective import Objective, new_start
from qjax.optimize.optimizers import named_optimizer
from qjax.optimize.stragglers import FIRST_HEAT, FULL_FIELD, drop_stragglers


class Unraced(Objective):
    def evaluate(self, data, context, point, step):
        raise NotImplementedError


class Raced(Unraced):
    races = True


@pytest.mark.parametrize(
    ("kind", "optimizer", "count", "heats", "left"),
    [
        (Raced, "bfgs", FULL_FIELD, 1, FULL_FIELD),
        (Raced, "bfgs", FULL_FIELD, 4, FULL_FIELD // 4),
        (Raced, "bfgs", 2 * FULL_FIELD, 4, FULL_FIELD // 2),
        (Raced, "bfgs", FULL_FIELD // 4, 4, FULL_FIELD // 4),
        (Raced, "adam", FULL_FIELD, 4, FULL_FIELD),
        (Unraced, "bfgs", FULL_FIELD, 4, FULL_FIELD),
    ],
)
def test_a_race_keeps_the_lowest_costs(kind, optimizer, count, heats, left):
    objective, costs = kind(named_optimizer(optimizer)), 1.0 + np.random.default_rng(0).permutation(count)

    def start(cost):
        fresh = new_start(begin_descent(None, jnp.zeros(1), objective.optimizer), None, None)
        return replace(fresh, cost=cost, steps=jnp.array(heats * FIRST_HEAT))

    finished = jax.jit(
        lambda costs: drop_stragglers(objective, count, None, 10**4, jax.vmap(start)(costs)).finished
    )
    assert np.array_equal(finished(costs), costs > left)
