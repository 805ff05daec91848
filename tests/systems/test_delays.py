"""Systems with delays, against closed forms and SciPy. Nearly all have one shape, to compile once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, special

from qjax import InputError, StateSpace
from qjax.systems.delays import (
    DelaySystem,
    checked_verdict,
    judge,
    require_lossy_ring,
    require_resolvable,
    suggest_order,
)
from tests.gpu_path import host_calls_on_cuda
from tests.systems.helpers import quick_jit

X, Y, FIRST, SECOND, PORT = range(5)


def from_matrix(matrix, times):
    """Rows and columns are two states, two delayed channels and one free channel."""
    return DelaySystem(StateSpace(matrix[:2, :2], matrix[:2, 2:], matrix[2:, :2], matrix[2:, 2:]), times)


def linked(links, times):
    """From {(source, target): gain}. Both states decay at 1 unless a link says otherwise."""
    matrix = np.diag([-1.0, -1.0, 0, 0, 0])
    for (source, target), gain in links.items():
        matrix[target, source] = gain
    return from_matrix(matrix, np.array(times, float))


def retarded(a, b, time):
    """dx/dt = −a x(t) − b x(t − time) + w, beside a faster state."""
    links = {(X, X): -a, (Y, Y): -3 * (abs(a) + abs(b)), (X, FIRST): 1, (FIRST, X): -b}
    return linked(links | {(PORT, X): 1, (X, PORT): 1}, [time, time])


def echoing(gain, time):
    """1 / ((1 − gain exp(−s time)) (s + 1))."""
    return linked({(PORT, FIRST): 1, (FIRST, FIRST): gain, (FIRST, X): 1, (X, PORT): 1}, [time, time])


def two_paths(times):
    """(exp(−s τ₁) − exp(−s τ₂) / 2) / (s + 1)."""
    return linked(
        {(PORT, FIRST): 1, (PORT, SECOND): 1, (FIRST, X): 1, (SECOND, X): -0.5, (X, PORT): 1}, times
    )


def random_matrix(seed):
    matrix = np.random.default_rng(seed).normal(size=(5, 5)) * 0.25
    matrix[:2, :2] += [[-1, 2], [-2, -1]]
    matrix[PORT, 2:] = 0
    return matrix


def exact_response(G, s):
    A, B, C, D = (np.asarray(M) for M in (G.system.A, G.system.B, G.system.C, G.system.D))
    P, E = C @ np.linalg.solve(s * np.eye(2) - A, B) + D, np.diag(np.exp(-s * np.asarray(G.times)))
    return P[2, 2] + P[2, :2] @ E @ np.linalg.solve(np.eye(2) - P[:2, :2] @ E, P[:2, 2])


def rational_response(G, s):
    A, B, C, D = (np.asarray(M) for M in (G.A, G.B, G.C, G.D))
    return (C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D)[0, 0]


# Traced, so that one program serves times with and without slow beats.
@quick_jit
def h2(system, min_decay=0.0):
    return judge(system, "h2", min_decay)


def verdict(system, min_decay=0.0):
    return jax.tree.map(np.asarray, h2(system, np.float64(min_decay)))


@pytest.mark.parametrize("order", [1, 2, 5, 12])
def test_the_model_is_the_pade_approximant(order):
    k = np.arange(order + 1)
    terms = special.comb(order, k) * special.factorial(2 * order - k) * (0.7 * (0.3 + 2j)) ** k
    line = DelaySystem(StateSpace.static([[0, 1], [1, 0]]), [0.7]).model(order)
    assert rational_response(line, 0.3 + 2j) == pytest.approx(terms @ (-1.0) ** k / terms.sum(), rel=1e-13)


@pytest.mark.parametrize("times", [[0.8, 1.7], [0.0, 1.7], [0.0, 0.0]])
def test_response_and_a_model_of_high_order_are_exact(times):
    G, omega = from_matrix(random_matrix(0), times), np.array([0.0, 2.0, 35.0])
    expected = [exact_response(G, 1j * w) for w in omega]
    np.testing.assert_allclose(G.response(omega)[:, 0, 0], expected, rtol=1e-12)
    for model in (G.model(60), jax.jit(lambda G: G.model(60))(G)):
        np.testing.assert_allclose([rational_response(model, 1j * w) for w in omega], expected, rtol=1e-9)
    assert G.model(60).states == 2 + 60 * np.count_nonzero(times)


def test_weights_and_a_controller_act_on_the_free_channels():
    G, W, s = from_matrix(random_matrix(1), [0.8, 1.7]), StateSpace(-2.0, 1.0, 3.0, 0.5), 1.3j
    g, w = exact_response(G, s), rational_response(W, s)
    assert rational_response(G.weighted(W, W).model(12), s) == pytest.approx(w * g * w, rel=1e-12)
    split, joined = StateSpace.static([[1.0, 1.0]]), StateSpace.static([[1.0], [1.0]])
    loop = G.weighted(split, joined).close(W)
    assert rational_response(loop.model(12), s) == pytest.approx(g / (1 - w * g), rel=1e-12)
    with pytest.raises(InputError, match="only 1 outputs and 1 inputs are free"):
        G.close(StateSpace.static(np.eye(2)))


@pytest.mark.parametrize("seed", range(12))
def test_stability_changes_at_the_closed_form_threshold(seed):
    rng = np.random.default_rng(seed)
    b = 10 ** rng.uniform(-9, 9)
    a = b * rng.uniform(-0.9, 0.99)
    threshold = np.arccos(-a / b) / np.sqrt(b**2 - a**2)
    for change in (-0.5, -1e-3, -1e-9, 1e-9, 1e-3, 30.0):
        time = threshold * (1 + change)
        found = verdict(retarded(a, b, time))
        pole = special.lambertw(-b * time * np.exp(a * time)) / time - a
        assert found.resolved and found.stable == (change < 0) and np.isfinite(found.cost) == (change < 0)
        assert found.pole == pytest.approx(complex(pole.real, abs(pole.imag)), rel=1e-10, abs=0)
        assert 0 <= -pole.real - found.decay <= 2e-6 * abs(pole.real) + 1e-12 * abs(pole)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("time", [0.0, 1e-7, 0.3, 1.2])
def test_h2_of_a_retarded_equation_has_its_closed_form(time, unit):
    a, b = 0.5, 1.5
    rate = np.sqrt(b**2 - a**2)
    exact = (1 + b * np.sin(rate * time) / rate) / (2 * (a + b * np.cos(rate * time))) / unit
    found = verdict(retarded(a * unit, b * unit, time / unit))
    assert abs(found.cost - exact) <= found.error <= 1e-9 * exact


@pytest.mark.parametrize(("gain", "time"), [(0.5, 1.0), (-0.9, 0.01), (0.999, 3.0), (0.5, 20.0)])
def test_a_ring_has_its_closed_form_cost_and_decay(gain, time):
    echo = gain * np.exp(-time)
    exact, decay = (1 + echo) / (2 * (1 - gain**2) * (1 - echo)), min(1, -np.log(abs(gain)) / time)
    found = verdict(echoing(gain, time))
    assert abs(found.cost - exact) <= found.error <= 1e-9 * exact
    assert found.ring_gain == pytest.approx(abs(gain), rel=1e-14)
    assert -found.pole.real == pytest.approx(decay, rel=1e-12)
    assert verdict(echoing(gain, time), decay * (1 - 1e-5)).fast_enough
    assert not verdict(echoing(gain, time), decay * (1 + 1e-5)).fast_enough


@pytest.mark.parametrize("times", [[1, 2], [1, 2**0.5], [1, 1 + 1e-4], [1, 1.015], [1e-5, 1], [1, 2 + 1e-9]])
def test_two_delays_of_any_ratio_interfere_as_they_should(times):
    exact = (1.25 - np.exp(-abs(times[0] - times[1]))) / 2
    found = verdict(two_paths(times))
    assert abs(found.cost - exact) <= found.error <= 1e-8 * exact


@pytest.mark.parametrize("seed", range(2))
def test_h2_agrees_with_scipy(seed):
    matrix = random_matrix(seed)
    matrix[X, 2:] = matrix[PORT, Y] = 0  # the response falls as 1/ω², so SciPy needs no tail
    G = from_matrix(matrix, [0.3, 0.47])
    pieces = [
        integrate.quad(lambda w: abs(exact_response(G, 1j * w)) ** 2, start, start + 20, epsabs=1e-16)[0]
        for start in range(0, 2000, 20)
    ]
    assert verdict(G).cost == pytest.approx(sum(pieces) / np.pi, rel=2e-9, abs=0)


@pytest.mark.parametrize("push", [-0.5, 0.9, 1.1])
def test_a_resonance_of_quality_1e12_is_not_stepped_over(push):
    """Feedback after a whole period changes the decay γ to γ (1 − push), to first order in γ."""
    gamma = 5e-13
    links = {(X, X): -gamma, (Y, Y): -gamma, (X, Y): -1, (Y, X): 1, (PORT, X): 1, (X, PORT): 1}
    links |= {(X, FIRST): 1, (FIRST, X): push * gamma, (Y, SECOND): 1, (SECOND, Y): push * gamma}
    G, decay = linked(links, [2 * np.pi] * 2), gamma * (1 - push)
    found = verdict(G)
    assert found.resolved and found.stable == (push < 1)
    assert -found.pole.real == pytest.approx(decay, rel=1e-6, abs=0)
    assert found.cost == (pytest.approx(1 / (4 * decay), rel=1e-8) if push < 1 else np.inf)


def test_white_noise_through_a_delay_costs_infinity_unless_it_cancels():
    links = {(PORT, FIRST): 1, (PORT, SECOND): 1, (FIRST, PORT): 1, (SECOND, PORT): -1}
    links |= {(PORT, X): 1, (X, PORT): 1}
    assert verdict(linked(links, [1, 1])).cost == pytest.approx(0.5, rel=1e-9)
    found = verdict(linked(links, [1, 1.5]))
    assert found.stable and found.cost == np.inf


def test_the_ring_gain_is_the_worst_over_independent_phases():
    # With one phase the ring is nilpotent, and with opposite phases its gain is 1.2.
    links = {(FIRST, FIRST): 0.6, (FIRST, SECOND): 0.6, (SECOND, FIRST): -0.6, (SECOND, SECOND): -0.6}
    assert verdict(linked(links, [1, 1])).stable
    found = verdict(linked(links, [1, 1.3]))
    assert found.resolved and not found.stable and found.ring_gain == pytest.approx(1.2, rel=1e-10)
    require_lossy_ring(linked(links, [1, 1]))
    for ring, gain in ((linked(links, [1, 1.3]), "1.2"), (echoing(1.0, 1.0), "1")):
        with pytest.raises(InputError, match=f"gain of {gain} at infinite frequency"):
            require_lossy_ring(ring)


@pytest.mark.parametrize("seed", range(4))
def test_hinf_agrees_with_a_dense_search(seed):
    G, omega = from_matrix(random_matrix(seed), [3.0, 4.7]), np.linspace(0, 12, 1201)
    best = omega[np.argmax([abs(exact_response(G, 1j * w)) for w in omega])]
    peak = optimize.minimize_scalar(
        lambda w: -abs(exact_response(G, 1j * w)), bounds=(best - 0.01, best + 0.01), options={"xatol": 1e-10}
    )
    found = judge(G, "hinf")
    assert abs(found.cost + peak.fun) <= found.error <= 1e-9 * found.cost
    assert found.frequency == pytest.approx(abs(peak.x), abs=1e-4)


def test_hinf_may_be_reached_only_at_infinite_frequency():
    """s / (s + 1), after a ring of gain ½."""
    links = {(PORT, FIRST): 1, (FIRST, FIRST): 0.5, (FIRST, X): 1, (X, PORT): -1, (FIRST, PORT): 1}
    found = judge(linked(links, [1, 1]), "hinf")
    assert found.cost == pytest.approx(2, rel=1e-12) and found.frequency == np.inf and found.error < 1e-9


@pytest.mark.parametrize("norm", ["h2", "hinf"])
def test_derivatives_agree_with_finite_differences(norm):
    point, rng = (random_matrix(3), np.array([0.8, 1.9])), np.random.default_rng(0)
    gradient = _gradient(norm, *point)
    change = rng.normal(size=(5, 5)) * (point[0] != 0)
    for matrix_step, time_step in ((change, np.zeros(2)), (0 * change, np.array([1.0, -0.5]))):
        ends = [from_matrix(point[0] + h * matrix_step, point[1] + h * time_step) for h in (1e-5, -1e-5)]
        above, below = (verdict(G).cost if norm == "h2" else judge(G, norm).cost for G in ends)
        slope = np.vdot(gradient[0], matrix_step) + np.vdot(gradient[1], time_step)
        assert slope == pytest.approx(float(above - below) / 2e-5, rel=1e-5)


def test_the_derivative_sees_a_slow_beat():
    G = two_paths([1, 1.001]).system
    _, slopes = _gradient("h2", np.block([[G.A, G.B], [G.C, G.D]]), np.array([1, 1.001]))
    np.testing.assert_allclose(slopes, np.exp(-0.001) / 2 * np.array([-1, 1]), rtol=1e-6)


_gradient = quick_jit(jax.grad(lambda norm, *G: judge(from_matrix(*G), norm).cost, (1, 2)), static_argnums=0)


def test_a_batch_lowers_for_cuda_with_no_host_callback():
    batch = jax.tree.map(lambda *leaves: jnp.stack(leaves), echoing(0.5, 1.0), two_paths([1, 2]))
    assert not host_calls_on_cuda(jax.vmap(lambda G: (judge(G, "h2"), judge(G, "hinf"))), batch)


def test_a_delay_too_long_is_refused_before_any_work():
    assert suggest_order(two_paths([1, 13])) == 14
    with pytest.raises(InputError, match=r"limit for a model of order 60 is 7\d"):
        suggest_order(two_paths([1, 100]))
    for check in (require_resolvable, suggest_order, checked_verdict):
        with pytest.raises(InputError, match=r"too long to resolve.*the limit is 1e\+04 rad"):
            check(two_paths([1e6, 1e6]))


def test_bad_values_raise_when_concrete_and_are_unresolved_when_traced():
    G = two_paths([1, 2])
    for times in ([1, -1], [1, np.nan], [], [1, 1, 1, 1]):
        with pytest.raises(InputError, match="times"):
            DelaySystem(G.system, times)
    for time in (-1.0, np.nan):
        found = verdict(jax.tree.map(lambda leaf, t=time: leaf * t if leaf.ndim == 1 else leaf, G))
        assert not found.resolved and not found.stable and np.isnan(found.cost)
