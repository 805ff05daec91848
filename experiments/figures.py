"""Remake every figure in the docs."""

import subprocess
import sys

from matplotlib.figure import Figure

import qjax
from experiments import codesign, robust, sweeps, train_network
from experiments.common import FIGURES, ROOT
from qjax.report import plot_baselines, plot_response
from qjax.runs.process import prepare_process


def front_page():
    prepare_process()
    problem = qjax.load_problem(ROOT / "qjax" / "examples" / "atom-cavity-h2.json")
    result = qjax.synthesize(problem)
    figure = Figure(figsize=(9, 3), layout="constrained")
    left, right = (panel.subplots() for panel in figure.subfigures(1, 2))
    plot_response(left, problem, result.controller)
    plot_baselines(right, result)
    figure.savefig(FIGURES / "atom.png", dpi=130)


if __name__ == "__main__":
    for make in (front_page, codesign.main, train_network.main, robust.main, sweeps.main):
        make()
    # In a process of its own, since the others leave a compilation cache turned on.
    scaling = ["--only", "states", "frequencies", "solve-states", "starts", "--plot"]
    subprocess.run([sys.executable, "-m", "experiments.benchmarks", *scaling], check=True, cwd=ROOT)
