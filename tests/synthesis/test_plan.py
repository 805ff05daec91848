import jax

from qjax.synthesis import Settings
from qjax.synthesis.plan import make_plan, resolve


def plan_of(problem, **settings):
    return make_plan(problem, resolve(problem, Settings(**settings)), 0, False, tuple(jax.devices("cpu")[:1]))


def test_batches_stay_below_the_size_at_which_jaxlib_can_hang(load):
    plan = plan_of(load("hot-chain-h2"))
    assert max(plan.group, plan.batch) * 22**3 < 200_000


def test_many_starts_advance_in_small_groups(atom):
    plan = plan_of(atom, starts=4097)
    assert plan.lanes >= 4097 and plan.lanes % plan.group == 0 and plan.group == plan.batch == 32
