"""The quantum limit, against the same convex problem as a semidefinite program in CVXPY."""

import timeit

import jax
import numpy as np

import qjax
from experiments.benchmarks.harness import Comparison, median_seconds
from experiments.common import load
from qjax.limits.quantum.loop import signatures
from qjax.limits.quantum.matching import Matching, control_rank
from qjax.limits.quantum.sampling import Plan, sample
from qjax.limits.quantum.solver import coarse
from qjax.problem.scaling import scale

BASIS, FREQUENCIES = 32, 128
SAME_LIMIT = 1e-5
TOLERANCES = {"tol_gap_rel": 1e-6, "tol_gap_abs": 1e-6, "tol_feas": 1e-6}


def _real(matrix):
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _programs(problem):
    """The bracket's two ends, on qjax's own basis and frequencies. Their set-up is not timed."""
    import cvxpy

    scaled, width = scale(problem), problem.width
    plant = scaled.problem.weighted_plant()
    plan = Plan(BASIS // 2, FREQUENCIES, control_rank(plant, width), False, False)
    grid, sampled = jax.jit(lambda plant: sample(plan, Matching.of(plant, width)))(plant)
    loop, causal, anticausal = jax.device_get(coarse((grid.loop, sampled.causal, sampled.anticausal)))
    signature, rank = np.subtract(*np.asarray(signatures(width))), plan.rank

    coefficients = cvxpy.Variable((BASIS, rank * width))
    parts = [cvxpy.Variable((FREQUENCIES, rank * width)) for _ in range(2)]
    from_above = [parts[0] == causal.real @ coefficients, parts[1] == causal.imag @ coefficients]
    from_below = [anticausal.real.T @ parts[0] + anticausal.imag.T @ parts[1] == 0]
    constraints, total = [], 0
    for k, (T0, U, V, F, S) in enumerate(
        zip(loop.T0, loop.U, loop.V, loop.fraction, loop.slope, strict=True)
    ):
        re, im = (cvxpy.reshape(part[k], (rank, width), order="C") for part in parts)
        R, seen = cvxpy.bmat([[re, -im], [im, re]]), U.conj().T @ T0
        spectrum = cvxpy.Variable((2 * rank, 2 * rank), symmetric=True)
        total += np.sum(np.abs(T0) ** 2) - np.sum(np.abs(seen) ** 2) + cvxpy.trace(spectrum) / 2
        for sign in (signature, -signature):
            sizes, directions = np.linalg.eigh(V @ V.conj().T + S @ sign @ S.conj().T)
            kept = sizes > 1e-9 * sizes.max()
            root = R @ _real(directions[:, kept] * np.sqrt(sizes[kept]))
            linear = R @ _real(V @ seen.conj().T + S @ sign @ F.conj().T)
            slack = spectrum - _real(seen @ seen.conj().T + F @ sign @ F.conj().T) - linear - linear.T
            constraints.append(cvxpy.bmat([[slack, root], [root.T, np.eye(root.shape[1])]]) >> 0)
    objective = cvxpy.Minimize(float(scaled.rate) * total)
    return [cvxpy.Problem(objective, constraints + side) for side in (from_below, from_above)]


def limit(settings):
    problem = load("atom-cavity-h2")
    programs = _programs(problem)

    def ours():
        found = qjax.quantum_limit(problem, basis=BASIS, frequencies=FREQUENCIES)
        return np.array([found.lower, found.upper])

    def theirs():
        return [program.solve("CLARABEL", **TOLERANCES) for program in programs]

    # qjax's warm time holds for any plant of this shape. CVXPY must first compile each plant's program.
    new_plant = timeit.timeit(theirs, number=1)
    seconds, same_plant = median_seconds([ours, theirs], min(settings.turns, 2))
    work = "quantum limit of atom-cavity-h2, both ends"
    error = np.abs(ours() / [program.value for program in programs] - 1).max()
    for peer, peer_seconds, target in (
        ("a new plant", new_plant, 20),
        ("the same plant again", same_plant, 1),
    ):
        yield Comparison(
            work, seconds, f"CVXPY with Clarabel, {peer}", peer_seconds, target, error, SAME_LIMIT
        )
