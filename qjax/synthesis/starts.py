"""Realizable controllers to start from."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from qjax.linalg import eigenvalues
from qjax.optimize.descent import choose
from qjax.problem.feedthrough import seal
from qjax.problem.parameters import ControllerParameters, orthonormalise, passive_part
from qjax.problem.scaling import ScaledProblem
from qjax.quantum import oscillator, oscillator_parameters
from qjax.systems import StateSpace


def draw_uniform(scaled: ScaledProblem, seed: Array, count: int) -> Float[Array, "count draws"]:
    """The random numbers of each start, which depend on its index and not on how many there are."""
    states, width = 2 * scaled.problem.modes, scaled.problem.width
    size = 3 + 3 * scaled.problem.modes + (width + states) ** 2
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(seed), jnp.arange(count))
    return jax.vmap(lambda key: jax.random.uniform(key, (size,), minval=1e-9, maxval=1 - 1e-9))(keys)


def random_controller(scaled: ScaledProblem, uniform: Float[Array, " draws"]) -> StateSpace:
    """Cavities with log-uniform rates and squeezing, often tuned to a resonance of the plant."""
    problem = scaled.problem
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
    resonances = jnp.sort(jnp.r_[eigenvalues(scaled.plants.A[0]).imag, 0.0])
    detunings = jnp.where(tuned < 0.6, resonances[(pick * len(resonances)).astype(int)], 0.0)
    R = mixed(normal[width:, width:]) * 10 ** (2 * spread - 2) * jnp.sqrt(jnp.outer(rates, rates)) ** 0.5
    R = R + jnp.diag(jnp.repeat(detunings, 2)) / 2
    D = problem.feedthrough
    if D is None:
        D = seal(scaled, orthonormalise(passive_part(normal[:width, :width])))
    return oscillator(D, M, R)


def grown(controller: StateSpace, donor: StateSpace, weakness: Array) -> StateSpace:
    """`controller` with the extra modes of `donor`, passive and coupled more weakly by `weakness`."""
    D, M, R = oscillator_parameters(controller)
    _, extra_M, extra_R = oscillator_parameters(donor)
    own = controller.states
    extra_M, extra_R = passive_part(extra_M[:, own:]), passive_part(extra_R[own:, own:])
    return oscillator(D, jnp.hstack([M, weakness * extra_M]), block_diag(R, extra_R))


def shaken(controller: StateSpace, amount: Array) -> StateSpace:
    """Descent keeps any symmetry of its start, so unshaken it stays on a minimum that has become a saddle."""
    D, M, R = oscillator_parameters(controller)
    size, rows = jnp.linalg.norm(M), len(M) + len(R)
    noise = amount * np.random.default_rng(0).normal(size=(rows, len(R))) / rows
    return oscillator(D, M + size * noise[: len(M)], R + size**2 * noise[len(M) :])


def draw_start(
    scaled: ScaledProblem, warm_start: StateSpace | None, index: Array, uniform: Array
) -> ControllerParameters:
    """A warm start is the first start, and shaken the second. With modes to add, it seeds every other one."""
    start, warm = random_controller(scaled, uniform), jnp.array(False)
    if warm_start is not None and warm_start.states == start.states:
        warm = index < 2
        start = choose(warm, shaken(warm_start, 3e-3 * index), start)
    elif warm_start is not None:
        warm = index % 2 == 0
        start = choose(warm, grown(warm_start, start, jnp.where(index % 4 == 0, 0.05, 0.4)), start)
    # On the bound the fold has no slope, so a random start stays well inside it.
    return ControllerParameters.from_controller(scaled.problem, start, jnp.where(warm, 1e-6, 0.3))
