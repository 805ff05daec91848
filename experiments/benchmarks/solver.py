"""Whole solves: against a python-control workflow, with a gradient, from the shell, and at scale."""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

import control
import jax
import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import qjax
from experiments.benchmarks.harness import Comparison, Growth, Kernel, median_seconds
from experiments.common import PROBLEMS, load
from qjax import quantum
from qjax.linalg import symplectic_form


def _solve(problem, **settings):
    return lambda: jax.block_until_ready(qjax.synthesize(problem, **settings))


def _seconds(runs, turns):
    with threadpool_limits(1):
        return median_seconds(runs, turns)


def _peer_starts(problem, count):
    """SciPy's BFGS on log cost over (M, R), with python-control's `lft` and `norm`, from stable draws."""
    plant, J, J_fields = qjax.files.to_control(problem.plant), symplectic_form(2), symplectic_form(4)

    def log_cost(x):
        M, R = x[:8].reshape(4, 2), x[[8, 9, 9, 10]].reshape(2, 2)
        loop = plant.lft(
            control.ss(2 * J @ (R + M.T @ J_fields @ M), 2 * J @ M.T, 2 * J_fields @ M, np.eye(4))
        )
        return 2 * np.log(min(control.norm(loop, 2, print_warning=False), 1e10))

    rng, costs, start = np.random.default_rng(0), [], time.perf_counter()
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        while len(costs) < count:
            x = 0.15 * rng.normal(size=11)
            if log_cost(x) < 40:
                costs.append(np.exp(minimize(log_cost, x, method="BFGS").fun))
    return np.array(costs), time.perf_counter() - start


def multistart(settings):
    problem, starts = load("atom-cavity-h2"), 32 if settings.quick else 256
    start = time.perf_counter()
    result = jax.block_until_ready(qjax.synthesize(problem, starts=starts))
    first, seconds = time.perf_counter() - start, _seconds([_solve(problem, starts=starts)], 5)[0]
    costs, peer_seconds = _peer_starts(problem, 4 if settings.quick else 32)
    yield Comparison(
        work=f"{starts} starts on atom-cavity-h2, per start that reaches the best",
        seconds=seconds / int(result.starts_at_best),
        peer=f"python-control under SciPy BFGS, {len(costs)} starts",
        peer_seconds=peer_seconds / np.sum(costs <= costs.min() * (1 + 1e-4)),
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


def process(settings):
    """Each run is checked against python-control's norm of the loop that it stored."""
    problem = load("atom-cavity-h2")
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "qjax", "solve", PROBLEMS / "atom-cavity-h2.json", "--overwrite"]
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}
        run = partial(
            subprocess.run, [*command, "--out", folder], env=environment, check=True, capture_output=True
        )
        for state, limit, repeats in (("cold", 20, 1), ("cached", 5, 3)):
            seconds = np.median(timeit.repeat(run, number=1, repeat=repeats))
            stored = Path(folder, "result.json")
            error = _cost_error(problem, qjax.load_system(stored), json.loads(stored.read_text())["cost"])
            work = f"qjax solve on atom-cavity-h2, whole process, {state}"
            yield Comparison(work, seconds, "the time allowed", limit, 1, error)


def _cost_error(problem, controller, cost):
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
    error = _cost_error(problem, result.controller, result.cost) if result.certified else np.inf
    yield Comparison(work, seconds, "the time allowed", 600, 1, error)


def solve_states(settings):
    lengths = [2, 4, 8] if settings.quick else [10, 20, 40, 80]
    seconds = _seconds([_solve(hot_chain(length, 1), starts=1, steps=20) for length in lengths], 3)
    yield Growth("a solve of 20 steps", "states", [2 * length for length in lengths], seconds, 3)


def starts(settings):
    counts = [32, 64, 128] if settings.quick else [64, 256, 1024, 4096]
    seconds = _seconds([_solve(load("atom-cavity-h2"), starts=count) for count in counts], 2)
    yield Growth("atom-cavity-h2 to convergence", "starts", counts, seconds, 1)
