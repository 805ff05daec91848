"""The frequency response and the norms, against python-control, NumPy and SciPy."""

import json
import os
import subprocess
import sys
from functools import partial
from itertools import product

import control
import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from experiments.benchmarks.harness import (
    Comparison,
    Kernel,
    Settings,
    compare,
    median_seconds,
    relative_error,
)
from experiments.benchmarks.models import cavity_cascade, grid, random_stable, stacked
from experiments.common import ROOT
from qjax.systems import StateSpace, frequency_response, h2_norm, hinf_norm

OMEGA = grid(4096)
LOOPS = 256
NOTEBOOKS = 5
SLYCOT = "python-control + slycot"


def _slycot_response(model):
    if not control.slycot_check():
        raise SystemExit("The benchmarks compare with python-control at its best: pip install slycot")
    system, s = control.ss(*model), 1j * OMEGA
    return lambda: system(s).transpose(2, 0, 1)


def _numpy_response(A, B, C, D):
    poles, vectors = np.linalg.eig(A)
    residues = (C @ vectors).T[:, :, None] * np.linalg.solve(vectors, B)[:, None, :]
    flat = (1 / (1j * OMEGA[:, None] - poles)) @ residues.reshape(len(A), -1)
    return flat.reshape(-1, *D.shape) + D


def _sizes(settings):
    """States, ports, and the lead wanted over slycot."""
    return [(8, 4, 40)] if settings.quick else [(8, 4, 40), (32, 4, 40), (128, 8, 20)]


def response(settings):
    # Without a feedthrough, qjax has to check its accuracy at each frequency.
    for (states, ports, target), feedthrough in product(_sizes(settings), (True, False)):
        model = random_stable(states, ports, feedthrough=feedthrough)
        kernel = Kernel.compile(frequency_response, StateSpace(*model), OMEGA)
        work = f"response, {states} states x {ports} ports" + ("" if feedthrough else ", D = 0")
        yield compare(settings, work, kernel, SLYCOT, _slycot_response(model), target)
        yield compare(settings, work, kernel, "NumPy, one eig", partial(_numpy_response, *model), 1)


def notebook(settings):
    """With the threads that BLAS starts by itself, in new processes. The row is the worst of them."""
    script = "from experiments.benchmarks.kernels import print_plain_times; print_plain_times()"
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    runs = [
        json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=environment))
        for _ in range(1 if settings.quick else NOTEBOOKS)
    ]
    for states in runs[0]:
        seconds, peer_seconds, error = min((run[states] for run in runs), key=lambda row: row[1] / row[0])
        work = f"response, {states} states x 4 ports, no thread variable, worst of {len(runs)}"
        yield Comparison(work, seconds, SLYCOT, peer_seconds, 40, error)


def print_plain_times():
    """Of `frequency_response` called as it is, with its checks, and of slycot."""
    jax.config.update("jax_enable_x64", True)

    def row(model):
        system, peer = StateSpace(*model), _slycot_response(model)

        def run():
            return frequency_response(system, OMEGA).block_until_ready()

        return [*median_seconds([run, peer], Settings().turns), relative_error(run(), peer())]

    print(json.dumps({states: row(random_stable(states, 4)) for states in (8, 32)}))


def cascade(settings):
    model = cavity_cascade(16)
    kernel = Kernel.compile(frequency_response, StateSpace(*model), OMEGA)
    yield compare(settings, "response, 16 identical cavities", kernel, SLYCOT, _slycot_response(model), 2)


def _power(system, omega):
    G = frequency_response(system, omega)
    return jnp.sum(G.real**2 + G.imag**2)


def _numpy_power_and_gradient(A, B, C, D):
    """By one inverse at each frequency."""
    total = [0.0] * 5
    for omega in OMEGA:
        resolvent = np.linalg.inv(1j * omega * np.eye(len(A)) - A)
        X, Y = (resolvent @ B).conj().T, (C @ resolvent).conj().T
        G = C @ X.conj().T + D
        terms = np.vdot(G, G), 2 * Y @ G @ X, 2 * Y @ G, 2 * G @ X, 2 * G
        total = [sum_ + term.real for sum_, term in zip(total, terms, strict=True)]
    return total


def gradient(settings):
    for states, ports, _ in _sizes(settings):
        model = random_stable(states, ports)
        value = Kernel.compile(_power, StateSpace(*model), OMEGA)
        both = Kernel.compile(jax.value_and_grad(_power), StateSpace(*model), OMEGA)
        work = f"cost and gradient, {states} states x {ports} ports"
        yield compare(
            settings, work, both, "qjax, cost alone", value.run, 1 / 4, _numpy_power_and_gradient(*model)
        )


def _scipy_h2_and_gradient(models):
    rows = []
    for A, B, C, _ in models:
        P, Q = solve_continuous_lyapunov(A, -B @ B.T), solve_continuous_lyapunov(A.T, -C.T @ C)
        norm = np.sqrt(np.trace(C @ P @ C.T))
        rows.append((norm, Q @ P / norm, Q @ B / norm, C @ P / norm))
    return [np.array(column) for column in zip(*rows, strict=True)]


def _h2_and_gradient(system):
    norm, slope = jax.value_and_grad(h2_norm)(system)
    return norm, slope.A, slope.B, slope.C


def h2(settings):
    for states, target in [(4, 10)] if settings.quick else [(4, 10), (16, 3)]:
        models = [random_stable(states, 2, seed, feedthrough=False) for seed in range(LOOPS)]
        kernel = Kernel.compile(jax.vmap(_h2_and_gradient), stacked(models))
        work = f"H2 and gradient, {LOOPS} x {states} states"
        yield compare(
            settings, work, kernel, "SciPy Lyapunov", partial(_scipy_h2_and_gradient, models), target
        )


def _slycot_hinf(systems):
    return np.array([control.linfnorm(system)[0] for system in systems])


def hinf(settings):
    for ports in [2] if settings.quick else [2, 4]:
        models = [random_stable(8, ports, seed) for seed in range(LOOPS)]
        kernel = Kernel.compile(jax.vmap(hinf_norm), stacked(models))
        peer = partial(_slycot_hinf, [control.ss(*model) for model in models])
        yield compare(
            settings, f"H-infinity, {LOOPS} x 8 states x {ports} ports", kernel, "control.linfnorm", peer, 1
        )
