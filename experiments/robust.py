"""One controller for a plant with tolerances on detuning and loss, tried on plants it has not seen."""

import jax
import numpy as np
from matplotlib.figure import Figure

import qjax
from experiments.common import FIGURES, amplifier_problem, photons
from qjax.runs.process import prepare_process


def perturbed(tolerance):
    problem = amplifier_problem(detuning=0.5 + 0.5 * tolerance[0], line_loss=0.3 + 0.25 * tolerance[1])
    return problem.replace(max_rate=2.0)  # a slow controller, which must be tuned to its plant


def main(figures=FIGURES):
    prepare_process()
    rng = np.random.default_rng(0)
    training, unseen = (jax.jit(jax.vmap(perturbed))(rng.uniform(-1, 1, (count, 2))) for count in (12, 200))
    problem = perturbed(np.zeros(2))
    designs = {"nominal": qjax.synthesize(problem, starts=32)}
    for objective in ("mean", "worst"):
        designs[f"robust, {objective}"] = qjax.synthesize_robust(
            problem, training.plant, objective, starts=32
        )

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, result in designs.items():
        values = np.sort(photons(jax.vmap(qjax.cost, (0, None))(unseen, result.controller)))
        print(f"{name:14} on unseen plants: mean {values.mean():.4f}, worst {values.max():.4f} photons")
        axes.step(values, np.linspace(0, 1, len(values)), label=name)
    axes.set(xlabel="photons in the amplifier", ylabel="share of 200 unseen plants below")
    axes.legend(frameon=False)
    figure.savefig(figures / "robust.png", dpi=130)


if __name__ == "__main__":
    main()
