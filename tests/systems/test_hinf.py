import control
import jax
import numpy as np
import pytest
import scipy.linalg

from qjax.systems import StateSpace, hinf_norm, hinf_peak
from tests.linalg.helpers import assert_close, assert_derivatives, derivatives, normal
from tests.systems.helpers import (
    batch,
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


@pytest.mark.parametrize("draw", [generic, lightly_damped, nearly_all_pass, phase_insensitive])
def test_peak_is_attained_and_as_high_as_slicots_in_any_units(draw):
    rng = np.random.default_rng(0)
    for _ in range(25):
        system, rate = draw(rng), 10 ** rng.uniform(-9, 9)
        norm, frequency = map(float, hinf_peak(in_units(system, rate, 10 ** rng.uniform(-8, 8, 6))))
        # SLICOT can stop just short of a narrow peak. A gain that is attained cannot be too high.
        assert norm >= slicot(system) * (1 - 1e-10)
        at_peak = transfer(system, 1j * frequency / rate) if np.isfinite(frequency) else system.D
        assert_close(np.linalg.norm(at_peak, 2), norm, 1e-10)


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
