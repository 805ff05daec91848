"""A beam splitter's angle θ trades two transfers, cos²θ and sin²θ, so each answer is a closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qjax
from qjax import InputError, Status, quantum
from qjax.quantum import Term

pytestmark = pytest.mark.xdist_group("constraints")

BAND = quantum.low_pass(2.0)  # its squared H2 norm is 1


def splitter(goals, **options):
    parts = {"first": quantum.phase_shifter(0.0), "second": quantum.phase_shifter(0.0)}
    network = quantum.connect(
        parts, ["u -> first -> controller -> through", "v -> second -> controller -> across"]
    )
    return qjax.network_problem(network, goals, modes=0, feedthrough="free", **options)


def blocked(through_at_most, across_at_most):
    through = Term(quantum.transfer("u", "through", BAND), 0.5, at_most=through_at_most)
    return splitter(
        [through, Term(quantum.transfer("u", "across", BAND), at_most=across_at_most, norm="hinf")]
    )


@pytest.mark.parametrize("bound", [0.3, 0.8])
def test_an_hinf_bound_on_an_h2_cost_is_met_and_active(bound):
    result = qjax.synthesize(blocked(5.0, bound), starts=4)
    through, across = result.certificate.goal_values
    assert result.status == Status.SUCCESS and bound * (1 - 1e-3) < across <= bound
    assert float(result.cost) == pytest.approx(through / 2)
    assert float(result.cost) == pytest.approx(1 - bound**2, rel=2e-3)


def test_a_bound_that_does_not_bind_changes_nothing():
    result = qjax.synthesize(blocked(5.0, 1.5), starts=4)
    assert result.status == Status.SUCCESS and result.cost < 1e-10


def test_contradictory_bounds_give_no_design_but_the_nearest_values():
    result = qjax.synthesize(blocked(0.5, 0.5), starts=4)
    through, across = result.certificate.goal_values
    assert result.status == Status.INFEASIBLE and not result.certified and result.cost == np.inf
    assert through / 2 + across**2 == pytest.approx(1) and np.isnan(result.controller.D).all()
    assert "At the nearest" in result.message and "above its bound" in result.message


def test_a_bound_gives_the_design_of_the_weight_that_it_stands_for():
    def drum(frequency):
        return quantum.mechanical_mode(
            frequency, quality=1e3, occupation=20, probes={"read": 0.05, "push": 0.05}
        )

    paths = ["controller -> low.push -> high.push -> dump", "vacuum -> low.read -> high.read -> controller"]
    network = quantum.connect({"low": drum(1.0), "high": drum(1.5)}, paths)

    def goals(factor, at_most):
        terms = [Term(quantum.occupation("low")), Term(quantum.occupation("high"), factor, at_most=at_most)]
        result = qjax.synthesize(qjax.network_problem(network, terms, passive=True, max_rate=5.0), starts=16)
        assert result.status == Status.SUCCESS
        return result.certificate.goal_values

    scan = np.array([goals(factor, 1e6) for factor in (0.3, 1.0, 3.0)])
    assert (np.diff(scan[:, 0]) > 0).all() and (np.diff(scan[:, 1]) < 0).all()
    np.testing.assert_allclose([goals(0.0, high) for _, high in scan], scan, rtol=2e-4)


def test_the_equaliser_that_best_recovers_a_signal():
    parts = {"channel": quantum.beam_splitter(), "noise": quantum.thermal_bath(4.0)}
    paths = ["u -> channel.a -> controller -> estimate", "noise -> channel.b -> dump", "controller"]
    goal = quantum.match("u", "estimate", 1.0, BAND, noise=True)
    problem = qjax.network_problem(
        quantum.connect(parts, paths), goal, modes=0, feedthrough="free", passive=True
    )
    result = qjax.synthesize(problem, starts=4)
    assert float(result.cost) == pytest.approx(1.875, rel=1e-9)
    np.testing.assert_allclose(result.controller.D[:2, :2], np.sqrt(2) / 8 * np.eye(2), atol=1e-7)


def amplifier(pump, decay):
    network = quantum.connect({"mode": quantum.degenerate_amplifier(1.0, pump)}, ["vacuum -> mode -> dump"])
    return qjax.network_problem(network, quantum.variance("mode", angle=np.pi / 2), min_decay=decay)


def test_min_decay_stops_a_pump_short_of_threshold_and_has_a_derivative():
    def least(decay):
        result = qjax.tune(lambda pump: amplifier(pump, decay), {"pump": (0.1, 0.9)}, starts=2)
        return result.cost, result

    (cost, result), slope = jax.jit(jax.value_and_grad(least, has_aux=True))(0.1)
    # The variance is 1 / (1 + 2 pump), and the slowest decay 1/2 - pump.
    assert result.status == Status.SUCCESS and -0.1001 < result.certificate.abscissa < -0.1
    assert (cost, slope) == (pytest.approx(1 / 1.8, rel=1e-5), pytest.approx(2 / 1.8**2, rel=2e-3))


def test_the_certificate_checks_both_margins():
    network = quantum.connect(
        {"mode": quantum.cavity({"a": 1.0, "b": 1.0}, loss=1.0)},
        ["vacuum -> mode.a -> controller -> mode.b -> dump"],
    )
    problem = qjax.network_problem(
        network, quantum.occupation("mode"), min_decay=0.05, stable_controller=True
    )
    for controller, passes in [
        (quantum.cavity(4.0, detuning=3.0), True),
        (quantum.cavity(0.01, detuning=3.0), False),
    ]:
        certificate = qjax.certify(problem, controller.system)
        assert certificate.passed == passes and np.isfinite(certificate.cost)
        assert certificate.controller_abscissa == pytest.approx(controller.system.A[0, 0])


@pytest.mark.slow
def test_an_objective_may_be_negative_and_has_a_derivative_in_what_it_binds():
    def overlap(scale, loop):
        return -scale * jnp.trace(qjax.systems.resolvent_response(loop, jnp.zeros(1))[0].real)

    def least(scale):
        goal = quantum.transfer("u", "across", BAND)
        return qjax.synthesize(splitter(goal, objective=jax.tree_util.Partial(overlap, scale)), starts=2).cost

    np.testing.assert_allclose(jax.jit(jax.value_and_grad(least))(3.0), [-6.0, -2.0], rtol=1e-7)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: qjax.synthesize(blocked(1.0, 1.0), "penalty"), 'need method "direct"'),
        (lambda: blocked(1.0, 0.0), "above zero"),
        (lambda: blocked(1.0, 1.0).replace(norm="h2"), "in its Term"),
        (lambda: amplifier(0.1, -1.0), "must not be negative"),
        (lambda: splitter(quantum.transfer("u", "across"), objective=3), "must be a function"),
        (lambda: qjax.quantum_limit(blocked(1.0, 1.0)), "one norm"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
