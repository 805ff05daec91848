"""Sideband cooling at weak coupling has a closed form: with Ω = 1, the best detuning is √(1 + κ²/4)."""

import jax
import numpy as np
import pytest

import qjax
from qjax import InputError, Status, quantum

pytestmark = pytest.mark.xdist_group("tuning")


def sideband(linewidth, detuning):
    parts = {
        "cavity": quantum.cavity(linewidth, detuning=detuning),
        "drum": quantum.mechanical_mode(1.0, damping=1e-14),
        "link": quantum.optomechanical_coupling(["cavity", "drum"], 2e-3),
    }
    return qjax.network_problem(
        quantum.connect(parts, ["vacuum -> cavity -> dump"]), quantum.occupation("drum")
    )


def tuned(linewidth, bounds=(-8, 8), **options):
    return qjax.tune(jax.tree_util.Partial(sideband, linewidth), {"detuning": bounds}, **options)


@pytest.mark.parametrize("seed", range(3))
def test_tuning_finds_the_best_detuning_from_an_unstable_one(seed):
    linewidth = np.random.default_rng(seed).uniform(1, 8)
    result, best = tuned(linewidth, values={"detuning": -1.0}, seed=seed), np.hypot(1, linewidth / 2)
    assert result.status == Status.SUCCESS and result.on_bound == {"detuning": 0}
    assert float(result.tuned["detuning"]) == pytest.approx(best, rel=1e-4)
    assert float(result.cost) == pytest.approx(2 * best, rel=1e-4)
    np.testing.assert_array_equal(
        result.problem.plant.A, sideband(linewidth, result.tuned["detuning"]).plant.A
    )


def test_a_value_that_ends_on_a_bound_is_that_bound():
    result = tuned(4.0, (-8, 1))
    assert (
        result.status == Status.SUCCESS and result.tuned["detuning"] == 1 and result.on_bound["detuning"] == 1
    )
    assert float(result.cost) == pytest.approx(4 * 2**2 / 4 + 2, rel=1e-4) and "upper bound" in str(result)


def test_a_range_with_no_stable_setting_says_so():
    result = tuned(4.0, (-3, -1))
    assert result.status == Status.NOT_FOUND and "No stable setting" in result.message


@pytest.mark.slow
def test_the_optimum_has_derivatives_in_the_values_that_were_not_tuned():
    def optimum(linewidth):
        result = qjax.tune(lambda detuning: sideband(linewidth, detuning), {"detuning": (-8, 8)}, starts=4)
        return result.cost, result.tuned["detuning"]

    slope = 4.0 / (4 * np.hypot(1, 2.0))
    np.testing.assert_allclose(jax.jit(jax.jacrev(optimum))(4.0), [2 * slope, slope], rtol=1e-3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: tuned(4.0, (2, 1)), "detuning: .*Swap"),
        (lambda: tuned(4.0, values={"detunin": 1.0}), "Did you mean 'detuning'"),
        (lambda: tuned(4.0, method="penalty"), 'needs method "direct"'),
        (lambda: qjax.tune(lambda rate: sideband(rate, 1.0), {"rate": (-1, 3)}), "must not be negative"),
        (lambda: qjax.tune(lambda rate: rate, {"rate": (1, 3)}), "must return a qjax.Problem"),
        (lambda: qjax.synthesize(sideband(1.0, 1.0)), "nothing to design"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
