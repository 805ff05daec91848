import math

import jax
import numpy as np
import pytest

from qjax import InputError
from qjax.problem.tuning import knob

RANGES = {"linear": (-3.0, 5.0), "log": (1e-3, 1e4), "root": (0.0, 2.0), "phase": (-1.0, math.tau - 1)}


@pytest.mark.parametrize("scale", RANGES)
def test_any_position_gives_a_value_in_range_which_gives_that_value_back(scale):
    (low, high), positions = RANGES[scale], np.random.default_rng(0).normal(size=200) * 10
    each = knob(low, high)
    values = each.value(positions)
    assert each.scale == scale and low <= values.min() and values.max() <= high
    np.testing.assert_allclose(each.value(each.position(values)), values, rtol=1e-5, atol=3e-7 * (high - low))


def test_starts_of_a_rate_fill_each_decade():
    each = knob(1e-3, 1e4)
    values = each.value(each.draw((np.arange(700) + 0.5) / 700))
    assert np.histogram(np.log10(values), np.arange(-3, 5))[0].tolist() == [100] * 7


def test_a_bound_is_stationary_even_under_a_square_root():
    each = knob(0.0, 2.0)
    assert abs(jax.grad(lambda x: each.value(x) ** 0.5)(-math.pi / 2 + 1e-4)) < 1e-3
    assert [int(each.bound(value)) for value in (0.0, 1.0, 2.0)] == [-1, 0, 1]


@pytest.mark.parametrize("bounds", [(1, 0), (1, 1), (0, math.inf), ("a", 1), (math.nan, 1)])
def test_bad_bounds_are_refused(bounds):
    with pytest.raises(InputError, match="bounds must be"):
        knob(*bounds)
