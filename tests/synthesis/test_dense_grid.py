import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

import qjax
from qjax.synthesis.methods.dense_grid import mean_square_residual
from qjax.systems import StateSpace
from qjax.youla import coprime_factors, q_from_controller
from qjax.youla.controller import right_fraction
from qjax.youla.unitarity import signature
from tests.systems.helpers import matrices, random_system

OMEGA = np.geomspace(0.02, 50, 300)
residual_and_gradient = jax.jit(jax.value_and_grad(mean_square_residual, 1), static_argnums=3)


@pytest.fixture(scope="module")
def factors():
    return coprime_factors(
        qjax.quantum.oscillator(np.eye(4), 0.4 * np.tile(np.eye(2), (2, 1)), 0.3 * np.eye(2))[:2, 2:]
    )


def by_scipy(factors, Q, passive):
    A, B, C, D = matrices(right_fraction(factors, Q))
    states = np.linalg.solve(1j * OMEGA[:, None, None] * np.eye(len(A)) - A, B)
    total = 0.0
    for form in [signature(2), np.diag([1.0, 1, -1, -1])][: 1 + passive]:
        theta = scipy.linalg.solve_continuous_lyapunov(A.T, -C.T @ form @ C)
        total += np.sum(np.abs((B.T @ theta + D.T @ form @ C) @ states) ** 2) / len(OMEGA)
    return total


@pytest.mark.parametrize("passive", [False, True])
@pytest.mark.parametrize("repeated", [False, True])
def test_value_and_gradient(factors, passive, repeated):
    rng = np.random.default_rng(3)
    Q = random_system(rng, 4, 2, 2)
    Q = StateSpace(-0.7 * np.eye(4), Q.B, Q.C, Q.D) if repeated else Q
    value, gradient = residual_and_gradient(factors, Q, OMEGA, passive)
    assert value == pytest.approx(by_scipy(factors, Q, passive), rel=1e-10)

    change = jax.tree.map(lambda leaf: rng.normal(size=leaf.shape), Q)
    ahead, behind = (jax.tree.map(lambda x, dx, h=h: x + h * dx, Q, change) for h in (1e-6, -1e-6))
    slope = (by_scipy(factors, ahead, passive) - by_scipy(factors, behind, passive)) / 2e-6
    assert sum(jax.tree.leaves(jax.tree.map(jnp.vdot, gradient, change))) == pytest.approx(slope, rel=1e-6)


def test_it_vanishes_just_for_a_realizable_controller(factors):
    squeezer = qjax.quantum.oscillator(np.array([[0.0, 1], [-1, 0]]), np.eye(2), np.diag([0.1, -0.1]))
    amplified = StateSpace(squeezer.A, squeezer.B, 1.01 * squeezer.C, squeezer.D)

    def residual(K, passive):
        return residual_and_gradient(factors, q_from_controller(factors, K), OMEGA, passive)[0]

    assert abs(residual(squeezer, False)) < 1e-24
    assert residual(squeezer, True) > 1e-6 and residual(amplified, False) > 1e-6
