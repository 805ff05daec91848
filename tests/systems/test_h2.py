import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from qjax._checks import InputError
from qjax._jax.interpreter import interpreting
from qjax.systems import StateSpace, h2_norm, h2_squared
from tests.linalg.helpers import assert_close, assert_derivatives, derivatives, differences, skewed_basis
from tests.systems.helpers import batch, in_basis, in_units, matrices, moved, random_system, resonance

B, C = [[0], [1]], [[1, 1]]


def energy(system):
    A, B, C, _ = matrices(system)
    return np.trace(C @ scipy.linalg.solve_continuous_lyapunov(A, -B @ B.conj().T) @ C.conj().T).real


@pytest.mark.parametrize(("states", "dtype"), [(9, float), (3, complex)])
def test_matches_scipy_in_any_units(states, dtype):
    rng = np.random.default_rng(0)
    for _ in range(20):
        system = random_system(rng, states, 2, 3, dtype, feedthrough=0)
        rate, scales = 10 ** rng.uniform(-9, 9), 10 ** rng.uniform(-8, 8, states)
        assert_close(h2_norm(in_units(system, rate, scales)), np.sqrt(rate * energy(system)), 1e-11)


@pytest.mark.parametrize("frequency", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("damping", [1.0, 0.01, 0.5e-9])
def test_resonance_in_closed_form(frequency, damping):
    assert_close(h2_norm(resonance(frequency, damping)), np.sqrt(frequency / (4 * damping)), 1e-10)


@pytest.mark.parametrize("cutoff", [1.0, 1e3])
def test_butterworth_filter_of_order_thirty_in_both_companion_forms(cutoff):
    A, B, C, D = scipy.signal.tf2ss(*scipy.signal.butter(30, cutoff, analog=True))
    for system in (StateSpace(A, B, C, D), StateSpace(A.T, C.T, B.T, D)):
        assert_close(h2_norm(system), np.sqrt(cutoff / (60 * np.sin(np.pi / 60))), 1e-9)


def test_poles_eighteen_decades_apart():
    system = StateSpace([[-1e-9, 0], [1e9, -1e9]], [[1e-9], [0]], [[0, 1]], 0)
    assert_close(h2_norm(system), np.sqrt(0.5e-9), 1e-12)


def test_skewed_basis_costs_no_more_than_its_conditioning():
    rng = np.random.default_rng(1)
    for _ in range(10):
        system = random_system(rng, 2, 1, 1, feedthrough=0)
        assert_close(h2_norm(in_basis(system, skewed_basis(rng, 2, 1e4))), np.sqrt(energy(system)), 1e-6)


@pytest.mark.parametrize("A", [[[1, 0], [0, -1]], [[0, 1], [-1, 0]], [[0, 1], [0, 0]], [[1, 2], [-1, -1]]])
def test_infinite_unless_hurwitz(A):
    assert h2_norm(StateSpace(A, B, C, 0)) == np.inf
    assert h2_squared(StateSpace(A, B, C, 0)) == np.inf


def test_norm_lost_in_rounding_is_refused():
    # The damping is the difference of two entries that agree to twelve digits.
    with pytest.raises(InputError, match="lost in rounding"):
        h2_norm(StateSpace([[1, 2], [-1, -1 - 1e-12]], B, C, 0))


def test_a_residual_that_rounds_to_zero_is_no_proof():
    # In NumPy's arithmetic this one does, and the norm by doubling is off by 5e-6.
    with interpreting(), pytest.raises(InputError, match="lost in rounding"):
        h2_norm(StateSpace([[1, 2], [-1, -1 - 1e-12]], B, C, 0))


def test_feedthrough_counts_only_in_the_norm():
    system = StateSpace(-np.eye(2), B, C, 1e-30)
    assert h2_norm(system) == np.inf
    assert_close(h2_squared(system), 0.5, 1e-14)


def test_no_states():
    assert h2_norm(StateSpace.static(0)) == 0
    assert h2_norm(StateSpace.static(1)) == np.inf


def test_two_derivatives_of_the_inner_loop_form():
    rng = np.random.default_rng(2)
    system, direction = (random_system(rng, 2, 1, 2, complex) for _ in range(2))
    actual = derivatives(lambda t: h2_squared(moved(system, direction, t)))()
    assert_derivatives(actual, lambda t: energy(moved(system, direction, t)), step=1e-4)


def test_gradient_of_a_batch_with_and_without_an_unstable_member():
    rng = np.random.default_rng(3)
    system, direction = (random_system(rng, 2, 1, 1, feedthrough=0) for _ in range(2))
    silent, unstable = StateSpace(-np.eye(2), B, [[0, 0]], 0), StateSpace(np.eye(2), B, C, 0)
    gradient = jax.jit(jax.vmap(jax.value_and_grad(lambda t, G: h2_norm(moved(G, direction, t))), (None, 0)))
    expected = differences(lambda t: np.sqrt(energy(moved(system, direction, t))), 1e-4)[0]
    for other, norm, slope in [(silent, 0, 0), (unstable, np.inf, None)]:
        norms, slopes = np.asarray(gradient(0.0, batch([system, other])))
        assert_close(slopes[0], expected, 1e-8)
        assert norms[1] == norm
        assert slope is None or slopes[1] == slope
