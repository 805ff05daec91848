"""Each formula is checked against NumPy arithmetic on sampled transfer matrices."""

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag

from qjax import InputError, StateSpace, youla
from qjax.quantum import oscillator
from qjax.systems import h2_squared, lft

pytestmark = pytest.mark.xdist_group("youla")

OMEGA = np.array([0.0, 0.3, 1.1, -2.0, 7.0])
J = np.array([[0.0, 1], [-1, 0]])
SEEDS = range(4)


def sample(system, omega=OMEGA):
    A, B, C, D = map(np.asarray, (system.A, system.B, system.C, system.D))
    return C @ np.linalg.solve(1j * omega[:, None, None] * np.eye(len(A)) - A, B) + D


def star(matrices):
    return matrices.conj().mT


def same(actual, expected):
    np.testing.assert_allclose(actual, np.broadcast_to(expected, actual.shape), rtol=1e-8, atol=1e-8)


def random_system(rng, states, outputs, inputs):
    shapes = (states, states), (states, inputs), (outputs, states)
    return StateSpace(*(rng.normal(size=shape) for shape in shapes), 0.3 * rng.normal(size=(outputs, inputs)))


def random_q(rng, outputs=2, inputs=2):
    shapes = (3, 3), (3, 3), (3, inputs), (outputs, 3), (outputs, inputs)
    return youla.YoulaParameter(*(rng.normal(size=shape) for shape in shapes)).system()


@pytest.fixture(params=SEEDS)
def case(request):
    """A plant, usually unstable, with D22 ≠ 0; its factors; and a stable Q."""
    rng = np.random.default_rng(request.param)
    plant = random_system(rng, 3, 5, 6)
    return plant, youla.coprime_factors(plant[-2:, -2:]), random_q(rng)


def test_factors_are_stable_and_doubly_coprime(case):
    plant, factors, _ = case
    M, N, _, _ = map(sample, factors.right_factors())
    M_left, N_left, _, _ = map(sample, factors.left_factors())
    same(N @ np.linalg.inv(M), sample(plant[-2:, -2:]))
    same(np.linalg.solve(M_left, N_left), sample(plant[-2:, -2:]))
    same(sample(factors.left) @ sample(factors.right), np.eye(4))
    assert np.linalg.eigvals(block_diag(factors.left.A, factors.right.A)).real.max() < 0


@pytest.mark.parametrize("form", ["lft", "right", "left"])
def test_every_form_of_the_controller_is_the_fraction(case, form):
    _, factors, Q = case
    (M, N, U, V), q = map(sample, factors.right_factors()), sample(Q)
    same(sample(youla.controller_from_q(factors, Q, form)), (U + M @ q) @ np.linalg.inv(V + N @ q))


def test_any_stable_q_stabilises(case):
    plant, factors, Q = case
    assert np.linalg.eigvals(lft(plant, youla.controller_from_q(factors, Q)).A).real.max() < 0


@pytest.mark.parametrize("seed", SEEDS)
def test_k_to_q_to_k_returns_k_for_a_rectangular_plant(seed):
    rng = np.random.default_rng(seed)
    factors, K = youla.coprime_factors(random_system(rng, 3, 1, 2)), random_system(rng, 2, 2, 1)
    same(sample(youla.controller_from_q(factors, youla.q_from_controller(factors, K))), sample(K))


def test_the_weighted_loop_is_affine_in_q(case):
    plant, factors, Q = case
    rng = np.random.default_rng(9)
    W_in, W_out = random_q(rng, 4, 1), random_q(rng, 2, 3)
    matching = youla.model_matching(plant, factors, W_in, W_out)
    P, K = sample(plant), sample(youla.controller_from_q(factors, Q))
    loop = P[:, :3, :4] + P[:, :3, 4:] @ K @ np.linalg.solve(np.eye(2) - P[:, 3:, 4:] @ K, P[:, 3:, :4])
    T0, T1, T2 = map(sample, matching.terms())
    same(T0 + T1 @ sample(Q) @ T2, sample(W_out) @ loop @ sample(W_in))
    same(sample(matching.closed_loop(Q)), T0 + T1 @ sample(Q) @ T2)
    same(T1, sample(W_out) @ P[:, :3, 4:] @ sample(factors.right_factors()[0]))


def test_the_analytic_gradient_agrees_with_autodiff(case):
    plant, factors, Q = case
    low_pass = StateSpace(-np.eye(3), np.eye(3), np.eye(3), np.zeros((3, 3)))
    matching = youla.model_matching(plant, factors, None, low_pass)
    change = random_q(np.random.default_rng(5))
    change = StateSpace(change.A - np.eye(3), change.B, change.C, np.zeros((2, 2)))
    expected = jax.grad(lambda t: h2_squared(matching.closed_loop(Q + t * change)))(0.0)
    angles = np.pi * ((np.arange(4000) + 0.5) / 4000 - 0.5)
    omega, weights = np.tan(angles), np.pi / 4000 / np.cos(angles) ** 2
    products = np.sum(np.conj(youla.h2_gradient(matching, Q, omega)) * sample(change, omega), axis=(1, 2))
    assert weights @ products.real / (2 * np.pi) == pytest.approx(float(expected), rel=1e-7)


def test_the_constraint_and_its_dual_measure_unitarity(case):
    _, factors, Q = case
    (M, N, U, V), q = map(sample, factors.right_factors()), sample(Q)
    X, Y = U + M @ q, V + N @ q
    same(np.asarray(youla.constraint(factors, Q, OMEGA)), star(X) @ J @ X - star(Y) @ J @ Y)
    same(sample(youla.constraint_terms(factors)[1]), star(M) @ J @ U - star(N) @ J @ V)
    M, N, U, V = map(sample, factors.left_factors())
    X, Y = U + q @ M, V + q @ N
    same(np.asarray(youla.constraint(factors, Q, OMEGA, dual=True)), X @ J @ star(X) - Y @ J @ star(Y))


def test_the_exact_constraint_vanishes_only_for_a_realizable_controller():
    factors = youla.coprime_factors(
        StateSpace([[-1, 2], [-2, -1]], 0.5 * np.eye(2), [[0.3, 0], [0.1, 0.4]], 0.2 * J)
    )
    K = oscillator(J, [[0.7, 0.1], [0, 0.5]], [[0.4, 0.1], [0.1, 0.2]])
    Q = youla.q_from_controller(factors, K)
    assert np.linalg.eigvals(Q.A).real.max() < 0
    at_infinity, dynamic = youla.exact_constraint(factors, Q)
    assert at_infinity < 1e-14 and dynamic < 1e-7
    same(np.asarray(youla.constraint(factors, Q, OMEGA)), 0)

    wrong = StateSpace(Q.A, Q.B, 1.1 * Q.C, Q.D)
    angles = np.pi * ((np.arange(2000) + 0.5) / 2000 - 0.5)
    gaps = np.sum(np.abs(youla.constraint(factors, wrong, np.tan(angles))) ** 2, axis=(1, 2))
    energy = np.mean(gaps / np.cos(angles) ** 2) / 2  # of the stable and antistable parts together
    assert float(youla.exact_constraint(factors, wrong)[1]) == pytest.approx(np.sqrt(energy / 2), rel=1e-6)


def test_the_repair_restores_the_general_bezout_identity(case):
    _, factors, Q = case
    M, N, U, V = factors.right_factors()
    broken = (M, N, U + M @ Q, V + N @ Q)
    column = np.concatenate([sample(part) for part in youla.repair_bezout(broken, factors.left_factors())], 1)
    same(sample(factors.left) @ column, np.eye(4)[:, 2:])


@pytest.mark.parametrize("side", ["right", "left"])
def test_fractions_and_lfts_convert_both_ways(case, side):
    _, factors, Q = case
    parts = factors.right_factors() if side == "right" else factors.left_factors()
    system = youla.mfd_to_lft(*parts, side)
    same(sample(lft(system, Q)), sample(youla.controller_from_q(factors, Q)))
    for returned, given in zip(youla.lft_to_mfd(system, (2, 2), side), parts, strict=True):
        same(sample(returned), sample(given))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_parameter_is_stable_and_keeps_a_given_system(seed):
    Q = random_q(np.random.default_rng(seed))
    assert np.linalg.eigvals(Q.A).real.max() < 0
    same(sample(youla.YoulaParameter.from_system(Q).system()), sample(Q))


def test_bad_input_is_named():
    unstable = StateSpace([[1.0]], [[1.0]], [[1.0]], [[0.0]])
    with pytest.raises(InputError, match="must be stable"):
        youla.YoulaParameter.from_system(unstable)
    with pytest.raises(InputError, match="Hurwitz"):
        youla.coprime_factors(unstable, F=[[0.0]], L=[[-2.0]])
    with pytest.raises(InputError, match="even size"):
        youla.constraint_terms(youla.coprime_factors(unstable))
