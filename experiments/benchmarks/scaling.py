"""How the time of each kernel grows with the states and the frequencies."""

import jax
import jax.numpy as jnp
from matplotlib.figure import Figure

from experiments.benchmarks.harness import Growth, Kernel, best_median_seconds
from experiments.benchmarks.models import grid, random_stable
from qjax.linalg import lyapunov, riccati
from qjax.systems import StateSpace, frequency_response, h2_squared, hinf_norm

PORTS = 4
TURNS = 3

IN_STATES = {
    "response, 4096 frequencies": lambda G: frequency_response(G, grid(4096)),
    "H2 and gradient": jax.value_and_grad(h2_squared),
    "H-infinity": hinf_norm,
    "Lyapunov": lambda G: lyapunov(G.A, G.B @ G.B.T),
    "Riccati": lambda G: riccati(G.A, G.B, G.C.T @ G.C, jnp.eye(PORTS)),
}
IN_FREQUENCIES = {
    "response, 32 states": frequency_response,
    "cost and gradient, 32 states": jax.value_and_grad(lambda G, w: jnp.abs(frequency_response(G, w)).sum()),
}


def _growth(work, function, variable, sizes, arguments, target):
    kernels = [Kernel.compile(function, *arguments(size)) for size in sizes]
    for size, kernel in zip(sizes, kernels, strict=True):
        if not all(jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(kernel.run())):
            raise ArithmeticError(f"{work} is not finite at {size} {variable}.")
    seconds = best_median_seconds([kernel.run for kernel in kernels], TURNS)
    return Growth(work, variable, sizes, seconds, target, kernels[-1].peak_bytes)


def _system(states):
    return StateSpace(*random_stable(states, PORTS))


def states(settings):
    sizes = [16, 32, 64] if settings.quick else [8, 16, 32, 64, 128, 256]
    for work in ["H2 and gradient"] if settings.quick else IN_STATES:
        yield _growth(work, IN_STATES[work], "states", sizes, lambda n: (_system(n),), 3)


def frequencies(settings):
    sizes = [10**3, 10**4, 10**5] if settings.quick else [10**2, 10**3, 10**4, 10**5, 10**6]
    for work in ["response, 32 states"] if settings.quick else IN_FREQUENCIES:
        yield _growth(work, IN_FREQUENCIES[work], "frequencies", sizes, lambda n: (_system(32), grid(n)), 1)


def plot(curves, path):
    """One log-log panel for each variable, with a guide line at the target slope."""
    variables = list(dict.fromkeys(curve.variable for curve in curves))
    figure = Figure(figsize=(4.8 * len(variables), 3.8), layout="constrained")
    for axes, variable in zip(figure.subplots(1, len(variables), squeeze=False)[0], variables, strict=True):
        panel = [curve for curve in curves if curve.variable == variable]
        for curve in panel:
            axes.loglog(curve.sizes, curve.seconds, "o-", markersize=4, label=curve.work)
        top = max(panel, key=lambda curve: curve.seconds[-1])
        guide = [2 * top.seconds[-1] * (size / top.sizes[-1]) ** top.target for size in top.sizes]
        axes.loglog(top.sizes, guide, ":", color="grey", label=f"slope {top.target:g}")
        axes.set(xlabel=variable, ylabel="seconds")
        axes.legend(fontsize="small", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
