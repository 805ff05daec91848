"""Compilation is most of these tests' time, so they keep to a few shapes and to eight starts."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import qjax
from qjax.files import to_control

OMEGA = np.array([0.0, 0.2, 1.0, 4.0])


def slow(*values):
    """Cases that only --thorough runs."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def response(system, omega=OMEGA):
    return np.moveaxis(to_control(system)(1j * omega), -1, 0)


@pytest.fixture(scope="session")
def atom(load):
    return load("atom-cavity-h2")


@pytest.fixture(scope="session")
def cavities(load):
    """H-infinity with equal peaks and repeated singular values, passive, with a free feedthrough."""
    return load("coupled-cavities-weighted-hinf")


@pytest.fixture(scope="session")
def judge():
    """Checks a result with NumPy, SciPy and python-control alone, and returns the recomputed cost."""
    import control

    def check(problem, result, plant=None):
        a, b, c, d = (np.asarray(getattr(result.controller, name)) for name in "ABCD")
        J, Jk = (np.kron(np.eye(size // 2), [[0, 1], [-1, 0]]) for size in b.shape)
        size = np.linalg.norm(a) + np.linalg.norm(b) ** 2
        assert np.linalg.norm(a @ J + J @ a.T + b @ Jk @ b.T) <= 1e-12 * size
        assert np.linalg.norm(c @ J + d @ Jk @ b.T) <= 1e-12 * size**0.5
        np.testing.assert_allclose(d @ (np.eye(len(d)) + 1j * Jk) @ d.T, np.eye(len(d)) + 1j * Jk, atol=1e-12)
        if problem.passive:
            assert np.linalg.norm(a @ J - J @ a) <= 1e-12 * size
        loop = to_control(problem.plant if plant is None else plant).lft(to_control(result.controller))
        assert np.linalg.eigvals(loop.A).real.max() < 0
        if problem.input_weight is not None:
            loop = loop * to_control(problem.input_weight)
        if problem.output_weight is not None:
            loop = to_control(problem.output_weight) * loop
        if problem.norm == "hinf":
            cost = control.linfnorm(loop, tol=1e-12)[0]
        else:
            assert np.abs(loop.D).max() < 1e-11
            cost = np.trace(loop.C @ solve_continuous_lyapunov(loop.A, -loop.B @ loop.B.T) @ loop.C.T)
        if plant is None:
            assert float(result.cost) == pytest.approx(cost, rel=1e-8, abs=1e-11)
        return cost

    return check


@pytest.fixture(scope="session")
def nudged():
    """`nudged(problem, t)` moves A, the couplings and any output weight along a seeded direction."""

    def nudge(problem, t):
        rng, plant, weight = np.random.default_rng(0), problem.plant, problem.output_weight
        dA = 0.1 * np.abs(plant.A).max() * rng.normal(size=plant.A.shape)
        dB = 0.1 * (np.asarray(plant.B) != 0) * rng.normal(size=plant.B.shape)
        plant = qjax.StateSpace(plant.A + t * dA, plant.B + t * dB, plant.C, plant.D)
        if weight is not None:
            weight = qjax.StateSpace(weight.A * (1 + t), weight.B, weight.C, weight.D)
        return problem.replace(plant=plant, output_weight=weight)

    return nudge
