"""Design a plant with its controller: how should two mirrors share a fixed total coupling?"""

import jax
import numpy as np
import optax
from matplotlib.figure import Figure

import qjax
from experiments.common import FIGURES, amplifier_problem, photons
from qjax.runs.process import prepare_process


@jax.jit
def descend(logit, controller):
    def loss(logit):
        result = qjax.synthesize(amplifier_problem(jax.nn.sigmoid(logit)), warm_start=controller)
        return photons(result.cost), result.controller

    return jax.value_and_grad(loss, has_aux=True)(logit)


def main(figures=FIGURES, steps=40):
    prepare_process()
    logit, optimizer = jax.numpy.array(-1.5, float), optax.sgd(0.8, momentum=0.7)
    state, path = optimizer.init(logit), []
    controller = qjax.synthesize(amplifier_problem(jax.nn.sigmoid(logit)), starts=32).controller
    for _ in range(steps):
        (value, controller), slope = descend(logit, controller)
        path.append((jax.nn.sigmoid(logit), value))
        update, state = optimizer.update(slope, state)
        logit += update

    # The check: fresh solves from random starts, with no derivative.
    shares = np.linspace(0.15, 0.95, 17)
    scan = [photons(qjax.synthesize(amplifier_problem(share), starts=32).cost) for share in shares]
    print(f"read share {path[0][0]:.3f} -> {path[-1][0]:.3f}, photons {path[0][1]:.4f} -> {path[-1][1]:.4f}")
    print(f"best of the scan: {min(scan):.4f} at {shares[np.argmin(scan)]:.2f}")

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(shares, scan, color="grey", label="best controller for each plant")
    axes.plot(*np.transpose(path), "o", markersize=4, label="gradient steps through synthesis")
    axes.set(xlabel="share of the coupling on the read mirror", ylabel="photons in the amplifier")
    axes.legend(frameon=False)
    figure.savefig(figures / "codesign.png", dpi=130)


if __name__ == "__main__":
    main()
