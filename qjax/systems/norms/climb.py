"""Local peaks of the gain σ_max(G(iω))."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from qjax.linalg import matmul, solve
from qjax.linalg.singular import largest_singular_value, rough_singular_value
from qjax.systems.response.grid import Frequencies
from qjax.systems.response.modes import Modes, Poles, residues
from qjax.systems.response.resolvent import FEWEST_FREQUENCIES_FOR_SCHUR, resolvent_response
from qjax.systems.statespace import StateSpace

MAX_STEPS = 25
MAX_SHARED_STEPS = 12  # a batch waits for its slowest climb, and hardly any needs more


class Peak(NamedTuple):
    gain: Float[Array, ""]
    frequency: Float[Array, ""]

    @classmethod
    def none(cls) -> "Peak":
        return cls(jnp.zeros(()), jnp.zeros(()))

    def or_higher(self, other: "Peak") -> "Peak":
        return jax.tree.map(lambda new, old: jnp.where(other.gain > self.gain, new, old), other, self)


def exact_gains(G: StateSpace, omega: Frequencies) -> Frequencies:
    def by_elimination(frequency: Array) -> Array:
        return matmul(G.C, solve(1j * frequency * jnp.eye(G.states) - G.A, G.B)) + G.D

    finite = jnp.where(jnp.isinf(omega), 0.0, omega)
    # There are as many starts as states, so one solve for each would cost their fourth power.
    many = omega.size >= FEWEST_FREQUENCIES_FOR_SCHUR
    response = resolvent_response(G, finite) if many else jax.vmap(by_elimination)(finite)
    return jax.vmap(largest_singular_value)(jnp.where(jnp.isinf(omega)[:, None, None], G.D, response))


def pole_frequencies(G: StateSpace, poles: Poles) -> Frequencies:
    """Zero, and each pole's resonance and corner. A real system needs only the positive ones."""
    if jnp.iscomplexobj(G.A):
        return jnp.concatenate([jnp.zeros(1), poles.imag, poles.imag + poles.real])
    return jnp.concatenate([jnp.zeros(1), jnp.where(poles.imag > 0, poles.imag, jnp.abs(poles))])


def modal_peak(G: StateSpace, modes: Modes) -> tuple[Peak, Array]:
    """The peak above the best of the poles' frequencies, on the sum over poles: quick, and not certain."""
    terms, starts = residues(G.C @ modes.right, modes.left @ G.B), pole_frequencies(G, modes.poles)

    def gains_at(omega: Frequencies) -> Frequencies:
        response = (1 / (1j * omega[:, None] - modes.poles)) @ terms
        return jax.vmap(rough_singular_value)(response.reshape(-1, *G.D.shape) + G.D)

    return climb(gains_at, modes.poles, starts[jnp.argmax(gains_at(starts))], MAX_SHARED_STEPS)


def climb(
    gains_at: Callable[[Frequencies], Frequencies], poles: Poles, start: Array, steps: int = MAX_STEPS
) -> tuple[Peak, Array]:
    """A nearby local peak, and whether the climb settled on it.

    It follows parabolas through three values of 1 / gain², which are exact for one pole.
    """

    def step(state: tuple) -> tuple:
        best, centre, width, _, count = state
        omega = centre + width * jnp.array([0.0, 1.0, -1.0])
        gains = gains_at(omega)
        top = Peak(gains.max(), omega[jnp.argmax(gains)])
        middle, right, left = (top.gain / jnp.maximum(gains, 1e-8 * top.gain)) ** 2
        slope, curvature = (right - left) / 2, right + left - 2 * middle
        move = jnp.where(2 * curvature > jnp.abs(slope), -slope / curvature, jnp.where(slope > 0, -2.0, 2.0))
        # A wide parabola is biased, so its promise of no further gain counts only once it is narrow.
        rising = (jnp.abs(slope * move) > 1e-15) | (jnp.abs(curvature) > 1e-6)
        narrower = width * jnp.clip(jnp.abs(move), 0.003, 1.5)
        return best.or_higher(top), centre + move * width, narrower, rising, count + 1

    # No feature of the response is narrower than the distance to the nearest pole.
    width = jnp.abs(1j * start - poles).min() / 8
    first = (Peak(jnp.zeros(()), start), start, width, True, 0)
    best, _, _, rising, _ = lax.while_loop(lambda state: state[3] & (state[4] < steps), step, first)
    return best, jnp.logical_not(rising)
