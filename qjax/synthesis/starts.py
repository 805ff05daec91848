"""Realizable controllers to start from."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from qjax.quantum import oscillator, oscillator_parameters
from qjax.synthesis.feedthrough import seal
from qjax.synthesis.parameters import ControllerParameters, orthonormalise, passive_part
from qjax.synthesis.task import Task, poles
from qjax.systems import StateSpace


def draw_uniform(task: Task, seed: Array, count: int) -> Float[Array, "count draws"]:
    """The random numbers of each start, which depend on its index and not on how many there are."""
    states, width = 2 * task.problem.modes, task.problem.width
    size = 3 + 3 * task.problem.modes + (width + states) ** 2
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), jnp.arange(count))
    return jax.vmap(lambda key: jax.random.uniform(key, (size,), minval=1e-9, maxval=1 - 1e-9))(keys)


def random_controller(task: Task, uniform: Float[Array, " draws"]) -> StateSpace:
    """Cavities with log-uniform rates and squeezing, often tuned to a resonance of the plant."""
    problem = task.problem
    modes, width = problem.modes, problem.width
    (level, squeezing, spread), (pick, tuned, own_level) = (
        uniform[:3],
        uniform[3 : 3 + 3 * modes].reshape(3, modes),
    )
    normal = ndtri(uniform[3 + 3 * modes :]).reshape(width + 2 * modes, -1)

    def mixed(matrix: Array) -> Array:
        passive = passive_part(matrix)
        return passive if problem.passive else passive + 10 ** (1.5 * squeezing - 1.2) * (matrix - passive)

    rates = jnp.repeat(10 ** (3.25 * level - 1.75 + own_level - 0.5), 2)
    M = mixed(normal[:width, width:]) * jnp.sqrt(rates / (2 * width))
    resonances = jnp.sort(jnp.r_[poles(task.plants.A[0]).imag, 0.0])
    detunings = jnp.where(tuned < 0.6, resonances[(pick * len(resonances)).astype(int)], 0.0)
    R = mixed(normal[width:, width:]) * 10 ** (2 * spread - 2) * jnp.sqrt(jnp.outer(rates, rates)) ** 0.5
    R = R + jnp.diag(jnp.repeat(detunings, 2)) / 2
    D = problem.feedthrough
    if D is None:
        D = seal(task, orthonormalise(passive_part(normal[:width, :width])))
    return oscillator(D, M, R)


def grown(controller: StateSpace, donor: StateSpace, weakness: Array) -> StateSpace:
    """`controller`, shaken a little, with the extra modes of `donor`, passive and weaker by `weakness`.

    Descent keeps any symmetry of its start, so unshaken it would stay on a minimum that has become a saddle.
    """
    D, M, R = oscillator_parameters(controller)
    _, donor_M, donor_R = oscillator_parameters(donor)
    own, size = controller.states, jnp.linalg.norm(M)
    noise = np.random.default_rng(0).normal(size=(len(M) + own, own)) * 1e-3 / (len(M) + own)
    M, R = M + size * noise[: len(M)], R + size**2 * noise[len(M) :]
    extra_M, extra_R = passive_part(donor_M[:, own:]), passive_part(donor_R[own:, own:])
    return oscillator(D, jnp.hstack([M, weakness * extra_M]), block_diag(R, extra_R))


def draw_start(
    task: Task, warm_start: StateSpace | None, index: Array, uniform: Array
) -> ControllerParameters:
    """A warm start is the first start. With modes to add, it seeds every second one."""
    start = random_controller(task, uniform)
    if warm_start is not None:
        warm = index == 0 if warm_start.states == start.states else index % 2 == 0
        from_warm = grown(warm_start, start, jnp.where(index % 4 == 0, 0.05, 0.4))
        start = jax.tree.map(lambda a, b: jnp.where(warm, a, b), from_warm, start)
    # On the bound the fold has no slope, so a random start stays well inside it.
    slack = 0.3 if warm_start is None else jnp.where(index == 0, 1e-6, 0.3)
    return ControllerParameters.from_controller(task.problem, start, slack)
