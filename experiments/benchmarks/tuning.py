"""Tuning a set-up, against SciPy's differential evolution on a NumPy model of it."""

import jax
import numpy as np
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import differential_evolution
from threadpoolctl import threadpool_limits

import qjax
from experiments.benchmarks.harness import Comparison, median_seconds
from experiments.common import SETUPS

J, IDENTITY = np.array([[0.0, 1.0], [-1.0, 0.0]]), np.eye(2)
SAME_COST = 1e-6


def _in_series(first, second):
    (A, B, C, D), (a, b, c, d) = first, second
    return (
        np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]]),
        np.vstack([B, b @ D]),
        np.hstack([d @ C, c]),
        d @ D,
    )


def _filter_cavity_cost(weight):
    """lossy-filter-cavity.toml, written out. The inputs are the source, the loss and the bath."""
    squeezed, zero = np.diag([10**-0.5, 10**0.5]), np.zeros((2, 2))
    loss, frequency, damping, read = 0.2, 0.01, 1e-4, np.array([[10.0, 0.0], [0.0, 0.0]])
    mirror = (
        frequency * J - damping / 2 * IDENTITY,
        np.hstack([J @ read @ J, -(damping**0.5) * IDENTITY]),
        read[:1],
        np.eye(1, 4),
    )
    mirror = _in_series(mirror, [np.asarray(getattr(weight, name)) for name in "ABCD"])

    def cost(values):
        rate, detuning, phase = values
        turn = np.cos(phase) * IDENTITY - np.sin(phase) * J
        cavity = (
            detuning * J - (rate + loss) / 2 * IDENTITY,
            np.hstack([-(rate**0.5) * squeezed, -(loss**0.5) * IDENTITY, zero]),
            np.vstack([rate**0.5 * turn, zero]),
            np.block([[turn @ squeezed, zero, zero], [zero, zero, IDENTITY]]),
        )
        A, B, C, _ = _in_series(cavity, mirror)
        return np.trace(C @ solve_continuous_lyapunov(A, -B @ B.T) @ C.T)

    return cost


def tuning(settings):
    problem = qjax.load_problem(SETUPS / "lossy-filter-cavity.toml")
    cost, bounds = _filter_cavity_cost(problem.output_weight), [(0.1, 10), (-5, 5), (-np.pi, np.pi)]

    def ours():
        return jax.block_until_ready(qjax.synthesize(problem)).cost

    def theirs():
        return differential_evolution(cost, bounds, rng=0).fun

    with threadpool_limits(1):
        seconds, peer_seconds = median_seconds([ours, theirs], settings.turns)
    peer, error = "SciPy differential evolution", abs(float(ours()) / theirs() - 1)
    yield Comparison("tuning lossy-filter-cavity", seconds, peer, peer_seconds, 20, error, SAME_COST)
