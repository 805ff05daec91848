import jax
import pytest

from qjax.optimize.batches import MEMORY_BUDGET, plan_batches

CPU = tuple(jax.devices("cpu")[:1])


@pytest.mark.parametrize("floats", [100, 20_000, 10**7, 10**9])
def test_starts_fill_whole_groups_that_fit_in_memory(floats):
    batches = plan_batches(4097, CPU, floats)
    assert 4097 <= batches.padded < 4097 + batches.group and batches.group <= 32
    assert batches.padded % batches.group == batches.padded % batches.batch == 0
    assert 8 * floats * batches.batch <= max(MEMORY_BUDGET, 8 * floats)
