"""Realizable controllers to start from."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from qjax.linalg import eigenvalues
from qjax.optimize.trees import choose
from qjax.problem.feedthrough import seal
from qjax.problem.parameters import SLACK, ControllerParameters, Variables, orthonormalise, passive_part
from qjax.problem.scaling import ScaledProblem
from qjax.quantum import oscillator, oscillator_parameters
from qjax.systems import StateSpace

# Ranges of log₁₀, from which each start draws uniformly. Rates are in units of the plant's fastest.
COMMON_RATE = (-1.75, 1.5)  # best controllers are often far faster than the plant, and sometimes far slower
OWN_RATE = (-0.5, 0.5)  # of each mode, against the common rate
SQUEEZING = (-1.2, 0.3)  # terms in a†, against those in a: from nearly passive to mostly gain
HAMILTONIAN = (-2.0, 0.0)  # random terms of R, which must not always drown a chosen detuning
TUNED_SHARE = 0.6  # of modes, set on a resonance of the plant, which a random detuning would miss
MARGIN = 1e-9  # of uniform numbers from 0 and 1, where the normal quantile is infinite
SHAKE = 3e-3  # enough to leave a saddle, and little enough to keep most loops stable
NEW_MODE_COUPLINGS = (0.05, 0.4)  # one barely disturbs the design, and one can find another minimum
OWN_VALUES_EVERY = 16  # beside a free controller, one start in so many keeps the set-up's own values
RANDOM_SLACK = 0.3  # on the bound the fold has no slope, so a random start stays well inside it


def draw_uniform(scaled: ScaledProblem, key: Array, count: int) -> Float[Array, "count draws"]:
    """The random numbers of each start, which depend on its index and not on how many there are."""
    states, width = 2 * scaled.problem.modes, scaled.problem.width
    size = 3 + 3 * scaled.problem.modes + (width + states) ** 2 + _knob_count(scaled)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(
        jax.random.wrap_key_data(key, impl="threefry2x32"), jnp.arange(count)
    )
    uniform = jax.vmap(lambda key: jax.random.uniform(key, (size,), minval=MARGIN, maxval=1 - MARGIN))(keys)
    if knobs := _knob_count(scaled):
        return uniform.at[:, -knobs:].set((uniform[0, -knobs:] + _even_points(count, knobs)) % 1)
    return uniform


def _even_points(count: int, dimensions: int) -> np.ndarray:
    """A Kronecker sequence. Unlike independent draws, it leaves no part of a knob's range unvisited."""
    golden = np.roots([1, *[0] * (dimensions - 1), -1, -1]).real.max()
    return np.outer(np.arange(count), golden ** -np.arange(1.0, dimensions + 1))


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
        return (
            passive if problem.passive else passive + _log_uniform(SQUEEZING, squeezing) * (matrix - passive)
        )

    rates = jnp.repeat(_log_uniform(COMMON_RATE, level) * _log_uniform(OWN_RATE, own_level), 2)
    M = mixed(normal[:width, width:]) * jnp.sqrt(rates / (2 * width))
    resonances = jnp.sort(jnp.r_[eigenvalues(_resonating(scaled)).imag, 0.0])
    detunings = jnp.where(tuned < TUNED_SHARE, resonances[(pick * len(resonances)).astype(int)], 0.0)
    R = (
        mixed(normal[width:, width:])
        * _log_uniform(HAMILTONIAN, spread)
        * jnp.sqrt(jnp.outer(rates, rates)) ** 0.5
    )
    R = R + jnp.diag(jnp.repeat(detunings, 2)) / 2
    D = problem.feedthrough
    if D is None:
        D = seal(scaled, orthonormalise(passive_part(normal[:width, :width])))
    return oscillator(D, M, R)


def _resonating(scaled: ScaledProblem) -> Float[Array, "n n"]:
    """The A whose poles are worth tuning to. Those of a delay's model are not."""
    A = scaled.plants.A[0]
    return (
        A if scaled.delay_order is None else scaled.problem.plant.A[: scaled.own_states, : scaled.own_states]
    )


def _knob_count(scaled: ScaledProblem) -> int:
    return 0 if scaled.tuning is None else len(scaled.tuning.knobs)


def _log_uniform(decades: tuple[float, float], uniform: Array) -> Array:
    return 10 ** (decades[0] + (decades[1] - decades[0]) * uniform)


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


def blank_variables(scaled: ScaledProblem) -> Variables:
    """Zeros in the shape of one start."""
    states, width = 2 * scaled.problem.modes, scaled.problem.width
    D = np.zeros((width, width)) if scaled.problem.feedthrough is None else None
    blanks: Any = D, np.zeros((width, states)), np.zeros((states, states))
    knobs: Any = None if scaled.tuning is None else np.zeros(_knob_count(scaled))
    return Variables(ControllerParameters(*blanks), knobs)


def draw_start(
    scaled: ScaledProblem, warm_start: StateSpace | None, index: Array, uniform: Array
) -> Variables:
    """The first start has the set-up's own values, and so has each that comes from a warm start."""
    tuning, split = scaled.tuning, len(uniform) - _knob_count(scaled)
    if tuning is None:
        return Variables(_draw_controller(scaled, warm_start, index, uniform))
    keeps = index == 0 if scaled.problem.idle else index % OWN_VALUES_EVERY == 0
    keeps |= _is_warm(scaled, warm_start, index)
    knobs = jnp.where(keeps, tuning.positions(tuning.own), tuning.draw(uniform[split:]))
    return Variables(_draw_controller(scaled.at(knobs), warm_start, index, uniform[:split]), knobs)


def _is_warm(scaled: ScaledProblem, warm_start: StateSpace | None, index: Array) -> Array:
    if warm_start is None:
        return jnp.array(False)
    return index < 2 if warm_start.states == 2 * scaled.problem.modes else index % 2 == 0


def _draw_controller(
    scaled: ScaledProblem, warm_start: StateSpace | None, index: Array, uniform: Array
) -> ControllerParameters:
    """A warm start is the first start, and shaken the second. With modes to add, it seeds every other one."""
    start, warm = random_controller(scaled, uniform), _is_warm(scaled, warm_start, index)
    if warm_start is not None and warm_start.states == start.states:
        start = choose(warm, shaken(warm_start, SHAKE * index), start)
    elif warm_start is not None:
        start = choose(warm, grown(warm_start, start, jnp.where(index % 4 == 0, *NEW_MODE_COUPLINGS)), start)
    return ControllerParameters.from_controller(scaled.problem, start, jnp.where(warm, SLACK, RANDOM_SLACK))
