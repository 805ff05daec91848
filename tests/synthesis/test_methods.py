"""The reference costs come from an independent multistart search over (D, M, R)."""

import jax
import numpy as np
import optax
import pytest

import qjax
from qjax import Status, quantum
from qjax.problem.parameters import passive_part
from qjax.synthesis import Settings
from qjax.synthesis.solver import Solver
from tests.designs import slow

# These share compiled code with the tests of derivatives, so they go to the same worker.
with_derivatives = pytest.mark.xdist_group("solves")

METHODS = ["direct", "penalty", "projection"]
ATOM = 4.0801316


def best_of(problem, method, seeds):
    return min((qjax.synthesize(problem, method, 8, seed) for seed in range(seeds)), key=lambda r: r.cost)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "best", "seeds"),
    [
        ("atom-cavity-h2", ATOM, 1),
        ("atom-cavity-h2-si", ATOM * 1e8, 1),
        pytest.param("unstable-oscillator-h2", 24.208408, 3, marks=pytest.mark.slow),
    ],
)
@with_derivatives
def test_each_method_reaches_the_best_h2_cost(load, judge, method, name, best, seeds):
    result = best_of(load(name), method, seeds)
    assert result.status == Status.SUCCESS and result.method == method
    assert judge(load(name), result) == pytest.approx(best, rel=1e-7)
    assert float(result.cost_before_rounding) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("method", ["direct", *slow("penalty", "projection")])
@with_derivatives
def test_each_method_reaches_the_best_hinf_cost(cavities, judge, method):
    result = qjax.synthesize(cavities, method, 8)
    assert result.status == Status.SUCCESS
    assert judge(cavities, result) == pytest.approx(0.71733986, rel=2e-4)


@with_derivatives
@pytest.mark.slow
def test_the_methods_agree_on_the_canonical_controller_up_to_a_sign(atom):
    direct, *others = (qjax.synthesize(atom, method, 8).controller for method in METHODS)
    for other in others:
        np.testing.assert_allclose(np.abs(other.B), np.abs(direct.B), atol=1e-7)
        np.testing.assert_allclose(other.A, direct.A, atol=1e-7)


@with_derivatives
def test_every_projection_iterate_is_realizable_and_penalty_iterates_are_not(atom):
    def residuals(method):
        solver = Solver(atom, Settings(method, 8))
        state = solver.start()
        for _ in range(4):
            state, progress = solver.advance(state)
            yield progress.residual

    assert max(residuals("projection")) < 1e-9
    assert max(residuals("penalty")) > 1e-6


@pytest.mark.slow
def test_the_papers_own_scheme_descends(atom, judge):
    start = qjax.synthesize(atom, starts=8, steps=15)
    result = qjax.synthesize(
        atom, "projection", warm_start=start.controller, optimizer="descent", metric="h2"
    )
    assert judge(atom, result) == pytest.approx(ATOM, rel=1e-3)
    assert result.cost < start.cost


def test_a_warm_start_is_quick_and_never_worse(load):
    problem = load("unstable-oscillator-h2")
    cold = qjax.synthesize(problem, starts=8)
    warm = qjax.synthesize(problem, warm_start=cold.controller)
    assert warm.status == Status.SUCCESS and warm.cost <= cold.cost * (1 + 1e-12) and warm.steps < cold.steps


def test_a_jax_key_is_a_seed(atom):
    seeds = [3, jax.random.key(3), jax.random.PRNGKey(3), jax.random.split(jax.random.key(3))[1]]
    first, typed, raw, other = (qjax.synthesize(atom, starts=8, steps=5, seed=s).start_costs for s in seeds)
    assert (first == typed).all() and (first == raw).all() and (first != other).any()


def test_auto_names_what_ran(atom):
    assert qjax.synthesize(atom, starts=8).method == "direct"


@pytest.mark.parametrize(("rate", "spread"), [(1e-6, 1.0), (1e10, 1e5)])
def test_the_cost_does_not_depend_on_units_or_state_basis(atom, rate, spread):
    T, plant = np.diag([spread, 1 / spread]) @ np.array([[1.0, 0.4], [-0.3, 2.0]]), atom.plant
    inverse = np.linalg.inv(T)
    moved = qjax.StateSpace(
        rate * T @ plant.A @ inverse, rate**0.5 * T @ plant.B, rate**0.5 * plant.C @ inverse, plant.D
    )
    assert float(qjax.synthesize(atom.replace(plant=moved), starts=8).cost) == pytest.approx(
        ATOM * rate, rel=1e-7
    )


def test_any_optax_transformation_drives_the_loop(atom, judge):
    start = qjax.synthesize(atom, starts=8, steps=15).controller
    result = qjax.synthesize(atom, warm_start=start, optimizer=optax.lbfgs())
    assert judge(atom, result) == pytest.approx(ATOM, rel=1e-6)


def test_a_short_budget_is_certified_but_not_called_stationary(atom, judge):
    result = qjax.synthesize(atom, starts=8, steps=5)
    assert result.status == Status.NOT_STATIONARY and result.steps == 5
    assert judge(atom, result) > 1.01 * ATOM


@pytest.mark.parametrize("method", ["direct", *slow("penalty")])
def test_max_rate_holds_and_costs_something(atom, judge, method):
    problem = atom.replace(max_rate=0.2)
    result = qjax.synthesize(problem, method, 8)
    assert np.linalg.norm(result.controller.B, 2) ** 2 == pytest.approx(0.2, rel=1e-7)
    assert judge(problem, result) > 1.001 * ATOM
    assert float(result.cost) == pytest.approx(float(qjax.synthesize(problem, starts=8).cost), rel=1e-7)


@pytest.mark.slow
def test_a_warm_start_leaves_a_minimum_that_has_become_a_saddle():
    def amplifier(read):
        mirrors = {"read": read, "drive": 1 - read}
        parts = {"amplifier": quantum.degenerate_amplifier(mirrors, pump=0.9, loss=0.1)}
        paths = ["vacuum -> amplifier.read -> controller", "controller -> amplifier.drive -> dump"]
        return qjax.network_problem(
            quantum.connect(parts, paths), quantum.occupation("amplifier"), max_rate=10.0
        )

    symmetric = qjax.synthesize(amplifier(0.5), starts=2).controller
    problem = amplifier(0.9)
    warm, cold = (
        qjax.synthesize(problem, warm_start=symmetric),
        min(qjax.synthesize(problem, starts=2, seed=seed).cost for seed in range(6)),
    )
    assert float(warm.cost) == pytest.approx(float(cold), rel=1e-8)


def test_growing_rates_are_stopped_and_reported(atom, judge):
    # With the control free of cost, a faster controller is always a better one.
    plant = atom.plant
    C = np.asarray(plant.C).copy()
    D = np.asarray(plant.D).copy()
    C[1], D[:2] = 0, 0
    problem = atom.replace(plant=qjax.StateSpace(plant.A, plant.B, C, D))
    result = qjax.synthesize(problem, starts=8)
    assert result.status == Status.RATES_GROWING and "max_rate" in result.message
    assert judge(problem, result) > 0 and 50 < result.certificate.rate < 1e4


def test_more_modes_never_cost_more(atom, judge):
    static, one, two = qjax.grow(atom.replace(modes=2), starts=8)
    assert static.status == Status.NOT_FOUND and "tried 8 starts" in static.message
    assert np.isnan(static.controller.D).all() and static.cost == np.inf
    assert judge(atom, one) == pytest.approx(ATOM, rel=1e-7)
    assert judge(atom, two) == pytest.approx(4.0394636, rel=1e-7)


def test_a_free_feedthrough_is_held_where_the_h2_cost_is_finite(atom, judge):
    problem = atom.replace(feedthrough="free")
    solver = Solver(problem, Settings(starts=8))
    state = solver.start()
    while not solver.done(state):
        state, _ = solver.advance(state)
    assert judge(problem, solver.finish(state)) <= ATOM * (1 + 1e-7)
    # A nearly singular D would lose its orthogonality, and the search would exploit that.
    assert np.linalg.cond(jax.vmap(passive_part)(state.starts.kept.controller.D)).max() < 3


@pytest.mark.parametrize("objective", ["mean", *slow("worst")])
def test_a_robust_design_is_certified_on_each_plant_and_beats_the_nominal(atom, judge, nudged, objective):
    plants = [nudged(atom, t).plant for t in (-0.6, 0.0, 0.6)]
    robust, nominal = (
        qjax.synthesize_robust(atom, plants, objective, starts=8),
        qjax.synthesize(atom, starts=8),
    )
    costs, nominal_costs = ([judge(atom, result, plant) for plant in plants] for result in (robust, nominal))
    combine = np.mean if objective == "mean" else np.max
    assert robust.status == Status.SUCCESS
    np.testing.assert_allclose(robust.certificate.plant_costs, costs, rtol=1e-9)
    assert float(robust.cost) == pytest.approx(combine(costs)) and combine(costs) < combine(nominal_costs)


def test_new_values_of_the_same_shapes_compile_nothing(atom, load, caplog):
    other = load("unstable-oscillator-h2")
    qjax.synthesize(atom, starts=8)
    with jax.log_compiles():
        qjax.synthesize(other, starts=8, seed=3, steps=70)
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize("method", ["penalty", pytest.param("projection", marks=pytest.mark.slow)])
def test_the_methods_on_q_design_several_modes(load, method):
    result = qjax.synthesize(load("atom-cavity-h2-two-modes"), method, starts=2)
    assert result.status == qjax.Status.SUCCESS and result.cost == pytest.approx(4.0394636, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["penalty", "projection"])
def test_the_methods_on_q_reach_the_hard_unstable_optimum(load, method):
    assert qjax.synthesize(load("unstable-two-mode-h2"), method).cost == pytest.approx(271.03118, rel=1e-3)


@pytest.mark.slow
def test_four_modes_reach_the_best_known_cost(load):
    assert qjax.synthesize(load("unstable-two-mode-h2").replace(modes=4)).cost <= 244.9991


@pytest.mark.slow
def test_a_dense_grid_leads_penalty_to_the_same_optimum(load):
    result = qjax.synthesize(load("atom-cavity-h2"), "penalty", starts=2, frequencies=1024)
    assert result.status == qjax.Status.SUCCESS and result.cost == pytest.approx(4.0801316, rel=1e-7)
