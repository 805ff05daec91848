import control
import jax
import numpy as np
import pytest
import scipy.linalg

from qjax._checks import InputError
from qjax.systems import StateSpace, balanced_truncation
from tests.linalg.helpers import assert_close
from tests.systems.helpers import in_units, matrices, random_system, transfer

S = 1j * np.linspace(-5, 5, 40)


def test_matches_slicot_in_any_units():
    rng = np.random.default_rng(0)
    for order in range(1, 6):
        system, rate = random_system(rng, 6, 4, 4), 10 ** rng.uniform(-9, 9)
        reduced = balanced_truncation(in_units(system, rate, 10 ** rng.uniform(-8, 8, 6)), order)
        expected = control.balred(control.ss(*matrices(system)), order)
        assert reduced.states == order
        assert_close(transfer(reduced, rate * S), transfer(expected, S), 1e-10)


def test_complex_system_keeps_the_error_bound():
    system = random_system(np.random.default_rng(1), 6, 4, 4, complex)
    A, B, C, _ = matrices(system)
    P = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.conj().T)
    Q = scipy.linalg.solve_continuous_lyapunov(A.conj().T, -C.conj().T @ C)
    hankel = np.sort(np.sqrt(np.linalg.eigvals(P @ Q).real))[::-1]
    for order in range(6):
        error = transfer(system, S) - transfer(balanced_truncation(system, order), S)
        assert np.linalg.norm(error, 2, axis=(1, 2)).max() <= 2 * hankel[order:].sum()


def test_hidden_states_are_dropped():
    system = random_system(np.random.default_rng(2), 3, 4, 4)
    reduced = balanced_truncation(system + system, 6)
    assert reduced.states == 3
    assert_close(transfer(reduced, S), 2 * transfer(system, S), 1e-12)


def test_unstable_modes_are_kept():
    A, B, C, D = matrices(random_system(np.random.default_rng(3), 6, 4, 4))
    system = StateSpace(np.triu(A, 1) + np.diag([-1, 2, -3, 0, -5, -6]), B, C, D)
    assert_close(np.sort(np.linalg.eigvals(balanced_truncation(system, 2).A)), [0.0, 2.0], 1e-12)
    assert_close(transfer(balanced_truncation(system, 6), S), transfer(system, S), 1e-11)
    with pytest.raises(InputError, match="at least 2"):
        balanced_truncation(system, 1)


def test_bad_input_is_named():
    system = StateSpace(-1, 1, 1, 0)
    with pytest.raises(InputError, match="whole number"):
        balanced_truncation(system, -1)
    with pytest.raises(InputError, match="outside jit"):
        jax.jit(lambda G: balanced_truncation(G, 1))(system)
