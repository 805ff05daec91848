import jax.numpy as jnp
import pytest

from qjax.optimize import line_search
from qjax.optimize.line_search import Line, new_bracket


def search(value, slope):
    bracket = new_bracket(1.0)
    for _ in range(line_search.MOST_TRIALS):
        end = bracket.length
        line = Line(end, value(0.0), slope(0.0), value(end), slope(end), jnp.isfinite(value(end)))
        decreased = line_search.decreases_enough(line)
        if decreased & line_search.is_long_enough(line, bracket):
            return float(end), int(bracket.trials)
        bracket = line_search.narrow(bracket, line, decreased, interpolate=True)
    raise AssertionError("no length was accepted")


@pytest.mark.parametrize("least", [1e-4, 0.2, 1.0, 300.0])
def test_the_accepted_length_meets_the_wolfe_conditions(least):
    length, _ = search(lambda a: (a - least) ** 2, lambda a: 2 * (a - least))
    # On a parabola the two conditions are an interval.
    assert (1 - 0.9) * least <= length <= 2 * (1 - 1e-4) * least


def test_one_interpolation_finds_the_minimum_of_a_parabola():
    assert search(lambda a: (a - 0.2) ** 2, lambda a: 2 * (a - 0.2)) == (pytest.approx(0.2), 1)


def test_a_length_outside_the_domain_is_never_accepted():
    length, _ = search(lambda a: jnp.where(a < 0.01, -a, jnp.inf), lambda a: -1.0)
    assert 0 < length < 0.01
