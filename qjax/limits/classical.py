"""What a coherent controller is compared with: no controller, wires, measurement, and a lower bound."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from qjax._checks import InputError
from qjax.linalg import riccati, stable_lyapunov
from qjax.optimize.trees import TINY
from qjax.problem.feedthrough import LEAK_TOLERANCE
from qjax.problem.judging.certificate import certify
from qjax.problem.judging.exact import cost
from qjax.problem.scaling import ScaledProblem, scale
from qjax.problem.statement import Problem
from qjax.systems import StateSpace, h2_squared, hinf_norm, lft
from qjax.systems.delays import DelaySystem, judge

CHEAP = 1e-9  # the weight that stands in for a control or a noise that is free
UNSEEN, DEAD = 1e-13, 1e-12  # shares of the largest entry and singular value that are only rounding


def open_loop_cost(problem: Problem) -> Float[Array, ""]:
    """The cost with no feedback; infinite when the plant does not settle by itself.

    The controller's fields that carry a signal from the plant are replaced by vacuum. The others, such as
    its own vacuum inputs, pass through the feedthrough (the identity, when that is free). It is NaN for
    a cost that is not one norm.
    """
    if not problem.is_one_norm:
        return jnp.array(jnp.nan)
    if problem.samples is not None:
        costs = jax.lax.map(lambda plant: open_loop_cost(problem.replace(plant=plant)), problem.samples)
        return costs.max() if problem.worst else costs.mean()
    if problem.delayed is None:
        return _open_loop_cost(problem)
    # Outside a `jit`, `judge` compiles far sooner.
    return _or_infinity(judge(_open_loop_with_delays(problem), problem.norm).cost)


@jax.jit
def _open_loop_cost(problem: Problem) -> Float[Array, ""]:
    scaled, free = _one_norm(problem), slice(-problem.width)
    loop = _cut_loop(scaled.problem, scaled.problem.weighted_plant())[free, free]
    if problem.norm == "hinf":
        return hinf_norm(loop)
    return jnp.where(_vanishes(loop.D, scaled), scaled.user_cost(h2_squared(loop)), jnp.inf)


@jax.jit
def _open_loop_with_delays(problem: Problem) -> DelaySystem:
    assert problem.delayed is not None
    plant, free = problem.delayed.weighted(problem.input_weight, problem.output_weight), slice(-problem.width)
    return DelaySystem(_cut_loop(scale(problem).problem, plant.system)[free, free], plant.times)


def wired_cost(problem: Problem) -> Float[Array, ""]:
    """The cost with plain wires for a controller: its feedthrough, or the identity if that is free."""
    wires = StateSpace.static(_wires(problem))
    if not problem.is_composite:
        return _or_infinity(cost(problem, wires))
    certificate = certify(problem, wires)  # wires that miss a constraint are no alternative
    return jnp.where(certificate.passed, certificate.cost, jnp.inf)


def homodyne_cost(problem: Problem, angle: ArrayLike = 0.0) -> Float[Array, ""]:
    """The H2 cost of measurement-based feedback: homodyne detection, then the best classical LQG controller.

    The quadrature q cos(angle) + p sin(angle) of each field that carries a signal is measured, with one
    angle for all fields or one for each. The controller displaces the fields of `open_loop_cost`. The cost
    is infinite when that measurement cannot give a stable loop and a finite norm.
    """
    if problem.norm != "h2" or not problem.is_one_norm:
        raise InputError('The homodyne baseline is an LQG design, so it needs one goal, with norm="h2".')
    if np.shape(angle) not in ((), (problem.controller_fields,)):
        raise InputError(
            f"angle must be one number or {problem.controller_fields}, not of shape {np.shape(angle)}."
        )
    return _homodyne_cost(problem, jnp.asarray(angle, float))


@jax.jit
def _homodyne_cost(problem: Problem, angle: Array) -> Float[Array, ""]:
    scaled, width, fields = _one_norm(problem), problem.width, problem.controller_fields
    quadratures = jnp.stack([jnp.cos(angle), jnp.sin(angle)], -1) * _carries_signal(scaled.problem)[:, None]
    detector = (jnp.eye(fields)[:, :, None] * quadratures).reshape(fields, width)
    plant = _cut_loop(scaled.problem, scaled.problem.weighted_plant())
    C, D = (jnp.vstack([matrix[:-width], detector @ matrix[-width:]]) for matrix in (plant.C, plant.D))
    least, _ = _lqg(StateSpace(plant.A, plant.B, C, D), width, fields, CHEAP)
    finite = _vanishes(D[:-fields, :-width], scaled) & jnp.isfinite(least)
    return jnp.where(finite, scaled.user_cost(least), jnp.inf)


@jax.jit
def lower_bound(problem: Problem) -> Float[Array, ""]:
    """The least H2 cost of any stabilising linear controller, realizable or not.

    It is NaN for H-infinity, and where that classical problem is not regular: some control is free of
    cost, some measurement is free of noise, or a Riccati equation has no stabilising solution.
    """
    if problem.norm != "h2" or not problem.is_one_norm:
        return jnp.array(jnp.nan)
    scaled, width = _one_norm(problem), problem.width
    plant = scaled.problem.weighted_plant()
    # D22 changes the controller that is needed, but not the loops that can be had.
    D = plant.D.at[-width:, -width:].set(0.0)
    D_K = -jnp.linalg.pinv(D[:-width, -width:]) @ D[:-width, :-width] @ jnp.linalg.pinv(D[-width:, :-width])
    plant = _with_static_feedback(StateSpace(plant.A, plant.B, plant.C, D), D_K)
    least, regular = _lqg(plant, width, width, 0.0)
    return jnp.where(regular & _vanishes(plant.D[:-width, :-width], scaled), scaled.user_cost(least), jnp.nan)


def _one_norm(problem: Problem) -> ScaledProblem:
    """Without the margins, with which the costs of a scaled problem would be in other units."""
    return scale(problem.replace(min_decay=None, stable_controller=False))


def _or_infinity(value: Array) -> Array:
    return jnp.where(jnp.isnan(value), jnp.inf, value)


def _wires(problem: Problem) -> Float[Array, "2k 2k"]:
    return jnp.eye(problem.width) if problem.feedthrough is None else problem.feedthrough


def _vanishes(D: Array, scaled: ScaledProblem) -> Bool[Array, ""]:
    return jnp.abs(D).max() <= LEAK_TOLERANCE * jnp.abs(scaled.plants.D).max()


def _carries_signal(problem: Problem) -> Bool[Array, " k"]:
    plant, width = problem.plant, problem.width
    rows = jnp.abs(jnp.hstack([plant.C[-width:], plant.D[-width:, -width:]]))
    return rows.reshape(width // 2, -1).max(axis=1) > UNSEEN * rows.max()


def _cut_loop(problem: Problem, plant: StateSpace) -> StateSpace:
    """The weighted `plant` with vacuum for the signals. Its last inputs displace u, and y is still shown."""
    width = problem.width
    D_K = _wires(problem)
    signal = jnp.repeat(_carries_signal(problem), 2)
    plant = _with_static_feedback(plant, D_K * ~signal)
    # An input weight picks the inputs that count, and the new vacuum is not among them.
    vacuum = D_K * signal * (problem.input_weight is None)
    B, D = (jnp.hstack([M[:, :-width], M[:, -width:] @ vacuum, M[:, -width:]]) for M in (plant.B, plant.D))
    return StateSpace(plant.A, B, plant.C, D)


def _with_static_feedback(plant: StateSpace, gain: Float[Array, "2k 2k"]) -> StateSpace:
    """The plant under u = gain·y + v, with v in the place of u."""
    width = len(gain)
    rows, columns = (np.r_[:size, size - width : size].tolist() for size in plant.D.shape)
    return lft(plant[rows, columns], StateSpace.static(gain))


def _lqg(plant: StateSpace, controls: int, sensors: int, floor: float) -> tuple[Array, Array]:
    """The cost of the strictly proper LQG controller, and whether the problem is regular."""
    A, B1, B2, C1, C2 = (
        plant.A,
        plant.B[:, :-controls],
        plant.B[:, -controls:],
        plant.C[:-sensors],
        plant.C[-sensors:],
    )
    D12, D21 = plant.D[:-sensors, -controls:], plant.D[-sensors:, :-controls]
    F, costly = _optimal_gain(A, B2, C1, D12, floor)
    L, noisy = _optimal_gain(A.T, C2.T, B1.T, D21.T, floor)
    # The cost splits into that of state feedback and that of the estimate's error.
    shown, driven = C1 + D12 @ F, B1 + L.T @ D21
    error = stable_lyapunov(A + L.T @ C2, driven @ driven.T)
    innovation = L.T @ D21
    estimate = stable_lyapunov(A + B2 @ F, innovation @ innovation.T)
    return jnp.trace(C1 @ error @ C1.T) + jnp.trace(shown @ estimate @ shown.T), costly & noisy


def _optimal_gain(A: Array, B: Array, C: Array, D: Array, floor: float) -> tuple[Array, Array]:
    """The F that minimises the H2 norm of (A + B F, I, C + D F), and whether every live input has a cost."""
    effect = jnp.vstack([B, D])
    size = jnp.sum(C**2) + jnp.sum(D**2) + TINY
    # Inputs that reach nothing, such as a controller's spare outputs, get a weight of their own.
    dead = jnp.eye(B.shape[1]) - jax.lax.stop_gradient(jnp.linalg.pinv(effect, rtol=DEAD) @ effect)
    R = D.T @ D + size * (dead + floor * jnp.eye(len(dead)))
    regular = jnp.linalg.eigvalsh(jax.lax.stop_gradient(R))[0] > UNSEEN * size
    cross = jnp.linalg.solve(R, D.T @ C)
    X = riccati(A - B @ cross, B, C.T @ (C - D @ cross), R)
    return -cross - jnp.linalg.solve(R, B.T @ X), regular
