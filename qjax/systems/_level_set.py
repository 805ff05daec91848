"""The search for the highest gain, by the level sets of Bruinsma and Steinbuch.

A level is a singular value of G(iω) exactly when iω is an eigenvalue of a Hamiltonian matrix. Each round
climbs to a local peak, then asks the Hamiltonian whether the gain crosses that level anywhere else. If it
does, the next climb starts between two crossings. Every gain on the way is a true lower bound.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Bool, Complex, Float

from qjax.linalg import matmul, solve
from qjax.linalg._basics import adjoint, finite_or_zero, largest
from qjax.linalg._spectrum import largest_singular_value, poles_and_stability
from qjax.systems._grid import Frequencies
from qjax.systems._resolvent import FEWEST_FREQUENCIES_FOR_SCHUR, resolvent_response
from qjax.systems._statespace import StateSpace, block

TOLERANCE = 1e-10
MAX_ROUNDS = 50
MAX_CLIMBS = 8
MAX_CLIMBING_STEPS = 25

# A round that finds nothing higher, and cannot rule it out either, moves on to a more thorough stage.
# Only a Hamiltonian spoilt by rounding gets far: a stiff system, or a tiny norm left by cancellation.
BEST_MIDPOINT, MANY_POLES, MANY_MIDPOINTS, DONE = range(4)


class Peak(NamedTuple):
    gain: Float[Array, ""]
    frequency: Float[Array, ""]

    def or_higher(self, other: "Peak") -> "Peak":
        return jax.tree.map(lambda new, old: jnp.where(other.gain > self.gain, new, old), other, self)


def highest_peak(G: StateSpace) -> Peak:
    """The norm and its frequency. The norm is inf if G is unstable, and NaN if the search did not end."""
    poles, stable = poles_and_stability(G.A)
    peak, finished = _search(G, poles, _pole_frequencies(G, poles), stable)
    norm = jnp.where(stable, jnp.where(finished, peak.gain, jnp.nan), jnp.inf)
    frequency = jnp.where(stable, peak.frequency, poles.imag[jnp.argmax(poles.real)])
    return Peak(norm, frequency if jnp.iscomplexobj(G.A) else jnp.abs(frequency))


# Systems need very different numbers of steps, and LAPACK takes a batch one matrix at a time anyway.
@sequential_vmap
def _search(
    G: StateSpace, poles: Complex[Array, " n"], near_poles: Frequencies, stable: Array
) -> tuple[Peak, Array]:
    def one_round(state: tuple) -> tuple:
        peak, midpoints, stage, rounds = state
        starts = jnp.where(stage == MANY_POLES, near_poles, midpoints)
        gains = _gains(G, jnp.append(starts, jnp.inf))
        gains, at_infinity = gains[:-1], Peak(gains[-1], jnp.array(jnp.inf))
        climbs = jnp.where(stage == BEST_MIDPOINT, 1, jnp.sum(gains >= gains.max() / 2).clip(max=MAX_CLIMBS))

        def climb_next(_: Array, state: tuple[Peak, Array]) -> tuple[Peak, Array]:
            best, waiting = state
            pick = jnp.argmax(waiting)
            return best.or_higher(_climb(G, poles, starts[pick])), jnp.where(
                starts == starts[pick], -1, waiting
            )

        found = lax.fori_loop(0, climbs, climb_next, (peak, gains))[0].or_higher(at_infinity)
        eigenvalues = jnp.linalg.eigvals(finite_or_zero(_hamiltonian(G, found.gain * (1 + TOLERANCE))))
        stalled = (found.gain <= peak.gain * (1 + TOLERANCE)) & (rounds > 0)
        stage = jnp.where(_clear_of_axis(eigenvalues), DONE, stage + stalled)
        return found, _midpoints(G, eigenvalues), stage, rounds + 1

    peak, _, stage, _ = lax.while_loop(
        lambda state: (state[2] < DONE) & (state[3] < MAX_ROUNDS),
        one_round,
        (Peak(jnp.zeros(()), jnp.zeros(())), near_poles, jnp.where(stable, BEST_MIDPOINT, DONE), 0),
    )
    return peak, stage == DONE


def _gains(G: StateSpace, omega: Frequencies) -> Frequencies:
    def by_elimination(frequency: Array) -> Array:
        return matmul(G.C, solve(1j * frequency * jnp.eye(G.states) - G.A, G.B)) + G.D

    finite = jnp.where(jnp.isinf(omega), 0.0, omega)
    # There are as many starts as states, so one solve for each would cost their fourth power.
    many = omega.size >= FEWEST_FREQUENCIES_FOR_SCHUR
    response = resolvent_response(G, finite) if many else jax.vmap(by_elimination)(finite)
    return jax.vmap(largest_singular_value)(jnp.where(jnp.isinf(omega)[:, None, None], G.D, response))


def _pole_frequencies(G: StateSpace, poles: Complex[Array, " n"]) -> Frequencies:
    """Zero, and each pole's resonance and corner. A real system needs only the positive ones."""
    if jnp.iscomplexobj(G.A):
        return jnp.concatenate([jnp.zeros(1), poles.imag, poles.imag + poles.real])
    return jnp.concatenate([jnp.zeros(1), jnp.where(poles.imag > 0, poles.imag, jnp.abs(poles))])


def _midpoints(G: StateSpace, eigenvalues: Complex[Array, " 2*n"]) -> Frequencies:
    """A frequency between each two crossings. Every eigenvalue counts as one, so none can be missed."""
    crossings = jnp.pad(jnp.sort(eigenvalues.imag), 1, mode="edge")
    crossings = crossings if jnp.iscomplexobj(G.A) else crossings[G.states :]
    low, high = crossings[:-1], crossings[1:]
    return jnp.where(low * high > 0, jnp.sign(low) * jnp.sqrt(low * high), (low + high) / 2)


def _hamiltonian(G: StateSpace, level: Array) -> Array:
    B, C, D = G.B / jnp.sqrt(level), G.C / jnp.sqrt(level), G.D / level
    worst_input = solve(jnp.eye(G.inputs) - adjoint(D) @ D, block([[adjoint(D) @ C, adjoint(B)]]))
    free = block([[G.A, jnp.zeros_like(G.A)], [-adjoint(C) @ C, -adjoint(G.A)]])
    return free + block([[B], [-adjoint(C) @ D]]) @ worst_input


def _clear_of_axis(eigenvalues: Complex[Array, " 2*n"]) -> Bool[Array, ""]:
    """Eigenvalues off the axis come in mirrored pairs, and their mismatch measures the rounding error."""
    mismatch = jnp.abs(eigenvalues[:, None] + eigenvalues.conj()).min(axis=1)
    return jnp.all(jnp.abs(eigenvalues.real) > 100 * mismatch + 1e-10 * largest(eigenvalues))


def _climb(G: StateSpace, poles: Complex[Array, " n"], start: Float[Array, ""]) -> Peak:
    """A nearby local peak, by parabolas through three values of 1 / gain², which are exact for one pole."""

    def step(state: tuple) -> tuple:
        best, centre, width, _, count = state
        omega = centre + width * jnp.array([0.0, 1.0, -1.0])
        gains = _gains(G, omega)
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
    return lax.while_loop(lambda state: state[3] & (state[4] < MAX_CLIMBING_STEPS), step, first)[0]
