"""Train a small network through synthesis: from the pump and the line's loss to the best mirror split."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from matplotlib.figure import Figure

import qjax
from experiments.common import FIGURES, amplifier_problem, photons
from qjax.runs.process import prepare_process

LOW, HIGH = np.array([0.6, 0.05]), np.array([0.9, 0.7])  # pump, line loss


def read_share(network, condition):
    return jax.nn.sigmoid(network(2 * (condition - LOW) / (HIGH - LOW) - 1))


@jax.jit
@jax.vmap
def solve_afresh(share, condition):
    return qjax.synthesize(amplifier_problem(share, pump=condition[0], line_loss=condition[1]), starts=16)


@eqx.filter_jit
@eqx.filter_value_and_grad(has_aux=True)
def loss(network, conditions, controllers):
    def one(condition, controller):
        problem = amplifier_problem(read_share(network, condition), pump=condition[0], line_loss=condition[1])
        result = qjax.synthesize(problem, warm_start=controller)
        return photons(result.cost), result.controller

    values, controllers = jax.vmap(one)(conditions, controllers)
    return values.mean(), controllers


def main(figures=FIGURES, steps=80):
    prepare_process()
    training, unseen = jnp.array(np.random.default_rng(0).uniform(LOW, HIGH, (2, 12, 2)))
    network = eqx.nn.MLP(2, "scalar", 16, 1, jnp.tanh, key=jax.random.key(0))
    optimizer = optax.adam(optax.cosine_decay_schedule(0.03, steps))
    state, history = optimizer.init(eqx.filter(network, eqx.is_array)), []
    controllers = solve_afresh(jax.vmap(read_share, (None, 0))(network, training), training).controller
    for _ in range(steps):
        (value, controllers), gradient = loss(network, training, controllers)
        updates, state = optimizer.update(gradient, state)
        network = eqx.apply_updates(network, updates)
        history.append(value)

    shares = jax.vmap(read_share, (None, 0))(network, unseen)
    learnt, even = (photons(solve_afresh(s, unseen).cost) for s in (shares, jnp.full_like(shares, 0.5)))
    print(f"training: {history[0]:.4f} -> {history[-1]:.4f} photons")
    print(f"unseen conditions: {learnt.mean():.4f} with the network, {even.mean():.4f} with equal mirrors")

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(history)
    left.set(xlabel="Adam step", ylabel="mean photons, training set")
    points = right.scatter(unseen[:, 1], shares, c=unseen[:, 0])
    right.set(xlabel="loss of the read line (unseen)", ylabel="predicted share on the read mirror")
    figure.colorbar(points, label="pump")
    figure.savefig(figures / "train-network.png", dpi=130)


if __name__ == "__main__":
    main()
