import control
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

from qjax import files
from qjax._checks import InputError
from qjax.systems import StateSpace
from tests.files.helpers import assert_identical
from tests.systems.helpers import transfer

POINTS = [0.1j, 0.3 + 0.9j, 7j]


def poles(system):
    return np.linalg.eigvals(system.A)


def product(zeros, poles, gain, s):
    return gain * np.prod(s - np.asarray(zeros)) / np.prod(s - np.asarray(poles))


def test_widely_spread_roots_gain_no_pole():
    zeros, roots = [-1e5] * 5, [-1, -1, -1, -1, -1e6]
    for system in (
        files.from_control(control.tf(np.poly(zeros), np.poly(roots))),
        files.from_scipy(scipy.signal.lti(np.poly(zeros), np.poly(roots))),
        files.from_scipy(scipy.signal.lti(zeros, roots, 1)),
    ):
        assert poles(system).real.max() < -0.99
        assert_allclose(transfer(system, 0), 1e19, rtol=1e-12)


@pytest.mark.parametrize("rate", [1e-6, 1, 1e9])
@pytest.mark.parametrize(
    "design",
    [
        lambda rate: scipy.signal.butter(8, [rate, 1.01 * rate], "band", analog=True, output="zpk"),
        lambda rate: scipy.signal.ellip(7, 1, 60, [rate, 1.01 * rate], "stop", analog=True, output="zpk"),
        lambda rate: scipy.signal.cheby2(15, 60, 2 * rate, analog=True, output="zpk"),
    ],
)
def test_clustered_roots_are_kept(design, rate):
    zeros, roots, gain = design(rate)
    system = files.from_scipy(scipy.signal.lti(zeros, roots, gain))
    assert system.A.dtype == float
    assert np.abs(poles(system)[:, None] / roots - 1).min(axis=0).max() < 1e-14
    for s in 1j * rate * np.array([0.5, 0.999, 1.01**0.5, 1.009, 3]):
        assert_allclose(transfer(system, s), product(zeros, roots, gain, s), rtol=1e-10, atol=1e-13)


def test_any_mix_of_real_and_complex_roots():
    rng = np.random.default_rng(0)

    def roots(count, paired):
        pairs = rng.normal(size=(rng.integers(count // 2 + 1), 2)) @ [1, 1j]
        reals = rng.choice([0.0, -1.0, 2.0, rng.normal()], count - 2 * len(pairs))
        return rng.permutation(np.concatenate([pairs, pairs.conj() if paired else 2 * pairs, reals]))

    for trial in range(200):
        order, paired = rng.integers(7), trial % 4 > 0
        given = roots(rng.integers(order + 1), paired), roots(order, paired), rng.normal()
        system = files.from_scipy(scipy.signal.lti(*given))
        assert system.states == order and (system.A.dtype == float or not paired)
        for s in POINTS:
            assert_allclose(transfer(system, s), product(*given, s), rtol=1e-9)


def test_constants_and_zero_have_no_states():
    constant = scipy.signal.lti([2], [1])
    for system in (constant, constant.to_zpk(), constant.to_ss()):
        assert_identical(files.from_scipy(system), StateSpace.static(2))
    assert_identical(files.from_scipy(scipy.signal.lti([], [-1], 0)), StateSpace.static(0))
    assert_identical(files.from_control(control.tf(0, [1, 1])), StateSpace.static(0))
    gains = control.tf([[[4], [0]]], [[[2], [1]]])
    assert_identical(files.from_control(gains), StateSpace.static([[2, 0]]))


def test_complex_coefficients_and_several_outputs():
    s = POINTS[1]
    assert_allclose(
        transfer(files.from_scipy(scipy.signal.lti([1j, 2], [2, 1j])), s), (1j * s + 2) / (2 * s + 1j)
    )
    for system in (scipy.signal.lti([[1, 2], [1, 3]], [1, -1]), scipy.signal.lti([[-2], [-3]], [1], [1, 1])):
        converted = files.from_scipy(system)
        assert converted.states == 1
        assert_allclose(transfer(converted, s), np.array([[s + 2], [s + 3]]) / (s - 1))


@pytest.mark.parametrize("rate", [1e-3, 1, 1e7])
def test_a_transfer_matrix_has_each_pole_once(rate):
    rng = np.random.default_rng(1)
    for _ in range(10):
        A, B, C, D = (rng.normal(size=shape) for shape in [(3, 3), (3, 2), (3, 3), (3, 2)])
        columns = [scipy.signal.ss2tf(rate * A, rate * B, C, D, column) for column in range(2)]
        numerators = [[above[row] for above, _ in columns] for row in range(3)]
        system = files.from_control(control.tf(numerators, [[below for _, below in columns]] * 3))
        assert system.states == 3
        for s in POINTS:
            assert_allclose(transfer(system, rate * s), transfer(StateSpace(A, B, C, D), s), rtol=1e-9)


def test_a_weak_or_slow_entry_of_a_transfer_matrix_is_kept():
    entries = control.tf([[[1e9], [0]], [[1], [1e-25]]], [[[1, 1e9], [1]], [[1, 2e-6], [1, 1e-6]]])
    system = files.from_control(entries)
    for s in (0, 1e-6j, 1e9j):
        assert_allclose(transfer(system, s), entries(s), rtol=1e-10)


def test_undamped_poles_are_not_taken_for_lost_ones():
    for roots in ([0, 0, -1], [1j, -1j, 1j, -1j], [1j, -1j, -1 + 1j, -1 - 1j]):
        system = files.from_control(control.tf(1, np.poly(roots)))
        assert_allclose(transfer(system, 0.5), product([], roots, 1, 0.5))


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (lambda: scipy.signal.dlti([1], [1, 2], dt=None), "discrete time"),
        (lambda: scipy.signal.dlti([], [0.5], 1, dt=0), "discrete time"),
        (lambda: control.ss(0.5, 1, 1, 0, True), "discrete time"),
        (lambda: scipy.signal.lti([1, 2], [3], 1), "improper"),
        (lambda: control.tf([[[1], [1, 0, 0]]], [[[1, 1], [1, 1]]]), "improper"),
        (lambda: scipy.signal.lti([], [np.nan], 1), "NaN"),
        (lambda: control.tf(*scipy.signal.butter(8, [1, 1.01], "band", analog=True)), "roots themselves"),
    ],
)
def test_what_has_no_faithful_equivalent_is_refused(system, message):
    given = system()
    with pytest.raises(InputError, match=message):
        (files.from_control if isinstance(given, control.LTI) else files.from_scipy)(given)
