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
# Each side is timed at its cheapest setting that reaches the best cost from all of these seeds.
SEEDS, STARTS, TOLERANCES = range(5), (4, 8, 16, 32, 64), (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)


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


def _cheapest(solve, choices, best):
    """The first of `choices` with which every seed reaches the best cost."""
    return next(
        choice for choice in choices if all(solve(choice, seed) <= best * (1 + SAME_COST) for seed in SEEDS)
    )


def tuning(settings):
    problem = qjax.load_problem(SETUPS / "lossy-filter-cavity.toml")
    cost, bounds = _filter_cavity_cost(problem.output_weight), [(0.1, 10), (-5, 5), (-np.pi, np.pi)]

    def ours(starts, seed=0):
        return float(jax.block_until_ready(qjax.synthesize(problem, starts=starts, seed=seed)).cost)

    def theirs(tolerance, seed=0):
        return differential_evolution(cost, bounds, tol=tolerance, rng=seed).fun

    with threadpool_limits(1):
        best = ours(None)
        starts, tolerance = _cheapest(ours, STARTS, best), _cheapest(theirs, TOLERANCES, best)
        runs = [lambda: ours(starts), lambda: ours(None), lambda: theirs(tolerance)]
        few, default, peer_seconds = median_seconds(runs, settings.turns)
    peer, error = f"SciPy differential evolution, tol {tolerance:g}", abs(best / theirs(tolerance) - 1)
    for label, seconds, target in ((f"{starts} starts", few, 20), ("default starts", default, 1)):
        work = f"tuning lossy-filter-cavity, {label}"
        yield Comparison(work, seconds, peer, peer_seconds, target, error, SAME_COST)
