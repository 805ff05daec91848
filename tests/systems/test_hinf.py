import control
import jax
import numpy as np
import pytest
import scipy.linalg

from qjax.systems import StateSpace, balance, hinf_norm, hinf_peak
from qjax.systems.norms.level_set import SMALLEST_SHARED_BATCH, whole_search
from tests.linalg.helpers import assert_close, assert_derivatives, derivatives, normal, skewed_basis
from tests.systems.helpers import (
    batch,
    cascade,
    cavity,
    in_basis,
    in_units,
    matrices,
    moved,
    random_system,
    resonance,
    transfer,
)

ROTATION = np.array([[0.0, 1.0], [-1.0, 0.0]])
IN_STEP = jax.jit(jax.vmap(lambda G: whole_search(balance(G))))


def slicot(system):
    return control.linfnorm(control.ss(*matrices(system)), 1e-13)[0]


def generic(rng):
    return random_system(rng, 6, 4, 4)


def lightly_damped(rng):
    """Three narrow peaks of like height."""
    frequencies, decays = 10 ** rng.uniform(-1, 1, 3), 10 ** rng.uniform(-5, -2, 3)
    A = scipy.linalg.block_diag(
        *(w * ROTATION - d * np.eye(2) for w, d in zip(frequencies, decays, strict=True))
    )
    _, B, C, D = matrices(generic(rng))
    return StateSpace(A, B * np.repeat(decays, 2)[:, None], C, D)


def nearly_all_pass(rng):
    S, B = normal(rng, (6, 6)), normal(rng, (6, 4))
    return StateSpace(
        S - S.T - B @ B.T / 2, B, -B.T + 10 ** rng.uniform(-8, -2) * normal(rng, (4, 6)), np.eye(4)
    )


def phase_insensitive(rng, states=3, ports=2):
    """The real form of a complex system with real coefficients, whose singular values all repeat."""
    return StateSpace(*(np.kron(M, np.eye(2)) for M in matrices(random_system(rng, states, ports, ports))))


def defective(rng):
    """Identical cavities in a row, where the sum over poles has no correct digits."""
    return in_basis(StateSpace(matrices(cascade(3))[0], *matrices(generic(rng))[1:]), skewed_basis(rng, 6, 1))


def unstable_or_dead(rng):
    A, B, C, D = matrices(generic(rng))
    return StateSpace(-A, B, C, D) if rng.random() < 0.5 else StateSpace(A, 0 * B, C, 0 * D)


def one_by_one(systems):
    return zip(*map(hinf_peak, systems), strict=True)


def together(systems):
    assert len(systems) >= SMALLEST_SHARED_BATCH
    return jax.vmap(hinf_peak)(batch(systems))


def in_step(systems):
    """As a GPU takes a batch."""
    return IN_STEP(batch(systems))


@pytest.mark.xdist_group("peaks")
@pytest.mark.parametrize("peaks_of", [one_by_one, together, in_step])
@pytest.mark.parametrize("draw", [generic, lightly_damped, nearly_all_pass, phase_insensitive, defective])
def test_peak_is_attained_and_as_high_as_slicots_in_any_units(draw, peaks_of):
    rng = np.random.default_rng(0)
    systems, rates = [draw(rng) for _ in range(64)], 10 ** rng.uniform(-9, 9, 64)
    scaled = list(map(in_units, systems, rates, 10 ** rng.uniform(-8, 8, (64, 6))))
    for system, rate, norm, frequency in zip(systems, rates, *map(np.array, peaks_of(scaled)), strict=True):
        # SLICOT can stop just short of a narrow peak. A gain that is attained cannot be too high.
        assert norm >= slicot(system) * (1 - 1e-10)
        at_peak = transfer(system, 1j * frequency / rate) if np.isfinite(frequency) else system.D
        assert_close(np.linalg.norm(at_peak, 2), norm, 1e-10)


@pytest.mark.xdist_group("peaks")
@pytest.mark.parametrize("peaks_of", [together, in_step])
def test_unstable_and_zero_members_of_a_large_batch(peaks_of):
    rng = np.random.default_rng(4)
    systems = [draw(rng) for draw in (generic, unstable_or_dead) * 32]
    expected = [slicot(G) if np.linalg.eigvals(G.A).real.max() < 0 else np.inf for G in systems]
    np.testing.assert_allclose(peaks_of(systems)[0], expected, rtol=1e-10)


def test_a_large_batch_of_larger_systems():
    rng = np.random.default_rng(5)
    systems = [random_system(rng, 10, 1, 2) for _ in range(SMALLEST_SHARED_BATCH + 1)]
    np.testing.assert_allclose(together(systems)[0], list(map(slicot, systems)), rtol=1e-10)


def test_the_gradient_of_a_large_batch_that_shares_all_but_one_matrix():
    def norm(decay):
        return hinf_norm(StateSpace(jax.numpy.array([[0, 1], [-1, -2 * decay]]), [[0], [1]], [[1, 0]], 0))

    decays = np.linspace(0.01, 0.6, SMALLEST_SHARED_BATCH)
    norms, slopes = jax.jit(jax.vmap(jax.value_and_grad(norm)))(decays)
    expected = 1 / (2 * decays * np.sqrt(1 - decays**2))
    np.testing.assert_allclose(norms, expected, rtol=1e-12)
    np.testing.assert_allclose(slopes, -expected * (1 / decays - decays / (1 - decays**2)), rtol=1e-7)


@pytest.mark.parametrize("frequency", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("damping", [0.5, 0.01, 0.5e-9])
def test_resonance_in_closed_form(frequency, damping):
    norm, peak = hinf_peak(resonance(frequency, damping))
    assert_close(norm, 1 / (2 * damping * np.sqrt(1 - damping**2)), 1e-10)
    assert_close(peak, frequency * np.sqrt(1 - 2 * damping**2), 1e-6)


def test_many_states():
    rng = np.random.default_rng(3)
    for _ in range(5):
        system = random_system(rng, 40, 2, 2)
        assert_close(hinf_norm(system), slicot(system), 1e-10)


def test_poles_eighteen_decades_apart():
    assert_close(
        hinf_peak(StateSpace([[-1e-9, 0], [1e9, -1e9]], [[1e-9], [0]], [[0, 1]], 0)), (1.0, 0.0), 1e-12
    )


def test_nearly_cancelled_pole_near_the_axis():
    # (s² + 2.2e-8 s + 1) / (s² + 2e-8 s + 1)
    assert_close(
        hinf_peak(StateSpace([[0, 1], [-1, -2e-8]], [[0], [1]], [[0, 0.2e-8]], 1)), (1.1, 1.0), 1e-10
    )


def test_supremum_at_infinity():
    assert hinf_peak(StateSpace([[-9, -20], [1, 0]], [[1], [0]], [[-4, -14]], 1)) == (1, np.inf)


def test_complex_system_peaks_at_a_negative_frequency():
    norm, frequency = hinf_peak(
        StateSpace(np.diag([-1 - 3j, -1 + 2j]), np.eye(2), np.diag([2, 1]), np.zeros((2, 2)))
    )
    assert_close(norm, 2.0, 1e-13)
    assert_close(frequency, -3.0, 1e-6)


@pytest.mark.parametrize("A", [[[1, 0], [0, -1]], ROTATION, [[0, 1], [0, 0]], [[1, 2], [-1, -1]]])
def test_infinite_unless_hurwitz(A):
    assert hinf_norm(StateSpace(A, [[0], [1]], [[1, 1]], 0)) == np.inf


def test_zero_system_has_norm_exactly_zero():
    assert hinf_norm(StateSpace(-np.eye(2), [[0], [1]], [[1, 0]], 0)) == 0


@pytest.mark.parametrize("size", [1e-4, 1e-8, 1e-12])
def test_norm_left_by_cancellation_is_right_to_the_rounding_of_its_terms(size):
    rng = np.random.default_rng(1)
    for _ in range(10):
        A, B, C, _ = matrices(random_system(rng, 3, 4, 4))
        dC, D = normal(rng, C.shape), np.zeros((4, 4))
        difference = StateSpace(np.kron(np.eye(2), A), np.vstack([B, B]), np.hstack([C + size * dC, -C]), D)
        norm = hinf_norm(in_basis(difference, np.linalg.qr(normal(rng, (6, 6)))[0]))
        assert abs(norm - size * slicot(StateSpace(A, B, dC, D))) < 1e-13 * slicot(StateSpace(A, B, C, D))


def test_no_states():
    assert_close(hinf_norm(StateSpace.static([[3, 4]])), 5.0, 1e-15)


def test_one_bad_member_does_not_spoil_a_batch():
    systems = [
        cavity(),
        2 * cavity(),
        *(StateSpace(a * np.eye(2), *matrices(cavity())[1:]) for a in (1, np.nan)),
    ]
    np.testing.assert_allclose(jax.vmap(hinf_norm)(batch(systems)), [1, 2, np.inf, np.nan], rtol=1e-13)


def test_two_derivatives_follow_the_moving_peak_at_repeated_singular_values():
    rng = np.random.default_rng(2)
    actual = derivatives(lambda t, system, direction: hinf_norm(moved(system, direction, t)))
    for draw in (phase_insensitive, generic) * 3:
        system, direction = draw(rng), draw(rng)
        assert_derivatives(
            actual(system, direction), lambda t, G=system, dG=direction: slicot(moved(G, dG, t))
        )
