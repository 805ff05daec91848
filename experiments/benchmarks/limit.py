"""The quantum limit, against the same convex problem as a semidefinite program in CVXPY."""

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
SAME_LIMIT = 1e-4


def _real(matrix):
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def _program(problem):
    """E(Q) from above, on qjax's own basis and frequencies. qjax also solves from below, and checks both."""
    import cvxpy

    scaled, width = scale(problem), problem.width
    plant = scaled.problem.weighted_plant()
    plan = Plan(BASIS // 2, FREQUENCIES, control_rank(plant, width), False, False)
    grid, sampled = jax.jit(lambda plant: sample(plan, Matching.of(plant, width)))(plant)
    loop, functions = jax.device_get(coarse((grid.loop, sampled.causal)))
    signature, rank = np.subtract(*np.asarray(signatures(width))), plan.rank

    coefficients = cvxpy.Variable((BASIS, rank * width))
    parts = [cvxpy.Variable((FREQUENCIES, rank * width)) for _ in range(2)]
    constraints = [parts[0] == functions.real @ coefficients, parts[1] == functions.imag @ coefficients]
    total = 0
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
    return cvxpy.Problem(cvxpy.Minimize(float(scaled.rate) * total), constraints)


def limit(settings):
    problem = load("atom-cavity-h2")
    program = _program(problem)

    def ours():
        return jax.block_until_ready(qjax.quantum_limit(problem, basis=BASIS, frequencies=FREQUENCIES)).upper

    def theirs():
        return program.solve("CLARABEL", tol_gap_rel=1e-6, tol_gap_abs=1e-6, tol_feas=1e-6)

    seconds, peer_seconds = median_seconds([ours, theirs], min(settings.turns, 2))
    work, error = "quantum limit of atom-cavity-h2", abs(float(ours()) / program.value - 1)
    yield Comparison(work, seconds, "CVXPY with Clarabel", peer_seconds, 20, error, SAME_LIMIT)
