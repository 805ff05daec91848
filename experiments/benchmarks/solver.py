"""Whole solves: against a python-control workflow, with a gradient, and at scale."""

import time

import control
import jax
import numpy as np
from threadpoolctl import threadpool_limits

import qjax
from experiments.benchmarks.control_script import SAME_COST, costs_of_starts
from experiments.benchmarks.harness import Comparison, Growth, Kernel, median_seconds
from experiments.benchmarks.kernels import OMEGA
from experiments.common import PROBLEMS, load
from qjax import quantum
from qjax.problem.scaling import scale
from qjax.synthesis import Settings as SearchSettings
from qjax.synthesis.solver import Solver


def _solve(problem, **settings):
    return lambda: jax.block_until_ready(qjax.synthesize(problem, **settings))


def _seconds(runs, turns):
    with threadpool_limits(1):
        return median_seconds(runs, turns)


def _peer_starts(count):
    start = time.perf_counter()
    with threadpool_limits(1):
        costs = np.fromiter(costs_of_starts(PROBLEMS / "atom-cavity-h2.json"), float, count)
    return costs, time.perf_counter() - start


def multistart(settings):
    problem, starts = load("atom-cavity-h2"), 32 if settings.quick else 256
    start = time.perf_counter()
    result = jax.block_until_ready(qjax.synthesize(problem, starts=starts))
    first, seconds = time.perf_counter() - start, _seconds([_solve(problem, starts=starts)], 5)[0]
    costs, peer_seconds = _peer_starts(4 if settings.quick else 32)
    yield Comparison(
        work=f"{starts} starts on atom-cavity-h2, per start that reaches the best",
        seconds=seconds / int(result.starts_at_best),
        peer=f"python-control under SciPy BFGS, {len(costs)} starts",
        peer_seconds=peer_seconds / np.sum(costs <= costs.min() * (1 + SAME_COST)),
        target=100,
        error=abs(float(result.cost) / costs.min() - 1),
        tolerance=1e-6,
        compile_seconds=first - seconds,
    )


def implicit(settings):
    problem = load("atom-cavity-h2")

    def best_cost(plant):
        return qjax.synthesize(problem.replace(plant=plant), starts=32 if settings.quick else None).cost

    alone, both = (Kernel.compile(f, problem.plant) for f in (best_cost, jax.value_and_grad(best_cost)))
    times = _seconds([both.run, alone.run], settings.turns)
    yield Comparison(
        work="optimal cost and its gradient, atom-cavity-h2",
        seconds=times[0],
        peer="the solve alone",
        peer_seconds=times[1],
        target=1 / 1.3,
        error=abs(float(both.run()[0] / alone.run()) - 1),
        compile_seconds=both.compile_seconds,
        peak_bytes=both.peak_bytes,
    )


def cost_error(problem, controller, cost):
    loop = qjax.files.to_control(problem.plant).lft(qjax.files.to_control(controller))
    return abs(float(cost) / control.norm(loop, 2) ** 2 - 1)


def hot_chain(length, modes):
    """Coupled cavities, each in a bath of ten quanta. The controller reads the first and drives the last."""
    hopping = np.diag(np.linspace(-0.5, 0.5, length)) + np.eye(length, k=1) + np.eye(length, k=-1)
    ends = np.eye(length)[[0, -1]]
    chain = quantum.oscillator(np.eye(4), np.kron(ends, np.eye(2)) / 2, np.kron(hopping, np.eye(2)) / 2)
    A, B, C = map(np.asarray, (chain.A, chain.B, chain.C))
    identity, zeros = np.eye(2 * length), np.zeros((2 * length, 2))
    D = np.zeros((2 * length + 4, 2 * length + 8))
    D[-4:-2, -6:-4] = D[-2:, :2] = np.eye(2)
    B = np.c_[B[:, :2], np.sqrt(0.05 * 21) * identity, zeros, B[:, 2:], zeros]
    plant = qjax.StateSpace(A - 0.025 * identity, B, np.r_[identity, zeros.T, C[:2]], D)
    return qjax.Problem(plant, 2, modes=modes, passive=True)


def chain(settings):
    length = 8 if settings.quick else 80
    problem, start = hot_chain(length, 4), time.perf_counter()
    with threadpool_limits(1):
        result = jax.block_until_ready(qjax.synthesize(problem))
    seconds = time.perf_counter() - start
    status = qjax.Status(int(result.status)).name.lower()
    work = f"{length}-mode hot chain, 4-mode controller, with compilation ({status})"
    error = cost_error(problem, result.controller, result.cost) if result.certified else np.inf
    yield Comparison(work, seconds, "the time allowed", 600, 1, error)


def solve_states(settings):
    lengths = [2, 4, 8] if settings.quick else [10, 20, 40, 80]
    seconds = _seconds([_solve(hot_chain(length, 1), starts=1, steps=20) for length in lengths], 3)
    yield Growth("a solve of 20 steps", "states", [2 * length for length in lengths], seconds, 3)


def starts(settings):
    counts = [32, 64, 128] if settings.quick else [64, 256, 1024, 4096]
    seconds = _seconds([_solve(load("atom-cavity-h2"), starts=count) for count in counts], 2)
    yield Growth("atom-cavity-h2 to convergence", "starts", counts, seconds, 1)


def penalised(settings):
    """One step of `penalty`: the H2 cost and the constraint on the whole grid, with their gradient in Q."""
    solver = Solver(
        load("atom-cavity-h2"), SearchSettings("penalty", 1, optimizer="adam", frequencies=len(OMEGA))
    )
    state, _ = solver.advance(solver.advance(solver.start())[0])
    start, data = jax.tree.map(lambda leaf: leaf[0], state.starts), (scale(solver.problem), state.shared)
    point, direction = start.descent.best.point, np.cos(np.arange(start.descent.position.size))
    evaluate = solver.search.method.evaluate
    kernel = Kernel.compile(evaluate, data, start.context, point, 0 * direction)
    response = Kernel.compile(qjax.frequency_response, state.shared.system(data[0], point), OMEGA)
    ahead, behind = (
        jax.jit(evaluate)(data, start.context, point, h * direction).value for h in (1e-5, -1e-5)
    )
    times = _seconds([kernel.run, response.run], settings.turns)
    yield Comparison(
        work=f"penalised cost and its gradient in Q, {len(OMEGA)} frequencies",
        seconds=times[0],
        peer="frequency_response of Q",
        peer_seconds=times[1],
        target=1 / 8,
        error=abs(float((ahead - behind) / 2e-5 / (kernel.run().gradient @ direction)) - 1),
        tolerance=1e-5,
        compile_seconds=kernel.compile_seconds,
        peak_bytes=kernel.peak_bytes,
    )
