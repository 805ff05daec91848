"""What holds far above every rate, where the delays' phases take all values.

Channels of equal time share a phase. Any others count as independent: however their times are related,
the smallest change makes them so.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from qjax.linalg import eigenvalues
from qjax.linalg.basics import EPSILON, largest
from qjax.systems.delays.pencil import Pencil

# A lossless ring comes out at 1 only to within rounding and the search's last step.
LARGEST_RING_GAIN = 1 - 1e-9
TRIALS = 32  # sets of phases in one round of the search
MOST_ROUNDS = 100
NARROWEST = 1e-7  # turns; at a smooth maximum this leaves an error of about 1e-13
SHRINK_AFTER_GAIN, SHRINK_AFTER_NONE = 0.85, 0.4
RADIUS_SAFETY = 2.0  # the entries' largest values are sampled, and so may be a little low

Factors = Complex[Array, " d"]


def worst_phases(size: Callable[[Factors], Array], times: Array, search: Array) -> tuple[Array, Factors]:
    """The largest `size` of unit factors for the delays, and those factors. Unless `search`, all are 1."""

    def improve(state: tuple) -> tuple:
        best, turns, width, count = state
        trials = turns + width * _scattered(times, count)
        sizes = jax.vmap(size)(_factors(trials))
        gained = sizes.max() > best * (1 + 16 * EPSILON)
        width = jnp.where(search, width * jnp.where(gained, SHRINK_AFTER_GAIN, SHRINK_AFTER_NONE), 0.0)
        return sizes.max(), trials[sizes.argmax()], width, count + 1

    def goes_on(state: tuple) -> Array:
        return (state[3] == 0) | ((state[2] > NARROWEST) & (state[3] < MOST_ROUNDS))

    best, turns, _, _ = lax.while_loop(
        goes_on, improve, (jnp.zeros(()), jnp.zeros_like(times), 1.0 * search, 0)
    )
    return best, _factors(turns)


def has_several_times(times: Array) -> Bool[Array, ""]:
    return jnp.any((times > 0) & (times != times.max()))


def ring_gain(pencil: Pencil) -> tuple[Float[Array, ""], Factors]:
    """The largest spectral radius of the ring over the phases, and the factors at which it is reached."""
    search = has_several_times(pencil.times) & jnp.any(pencil.ring != 0)
    return worst_phases(lambda factors: largest(eigenvalues(pencil.ring * factors)), pencil.times, search)


def pole_radius(pencil: Pencil, worst: Factors) -> Float[Array, ""]:
    """A radius beyond which the right half plane has no pole, if the ring's gain is below 1.

    A pole s is an eigenvalue of the frozen matrix A(E(s)), so |s| is at most the Perron root of the entries'
    largest moduli. Those are sampled at scattered phases, and at each resonance of the ring.
    """
    resonant = worst * jnp.exp(-1j * jnp.angle(eigenvalues(pencil.ring * worst)))[:, None]
    factors = jnp.concatenate([resonant, _factors(_scattered(pencil.times, 0))])
    return RADIUS_SAFETY * perron_bound(jnp.abs(jax.vmap(pencil.frozen)(factors)).max(axis=0))


def perron_bound(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """An upper bound on the spectral radius of a matrix with no negative entry (Collatz and Wielandt)."""
    tiny = np.finfo(float).tiny
    size = jnp.max(matrix, initial=tiny)
    square = (matrix / size) @ (matrix / size)
    fourth = square @ square
    vector = fourth.sum(axis=1) + tiny
    return size * jnp.sqrt(jnp.sqrt(jnp.max(fourth @ vector / vector, initial=0.0)))


def passes_white_noise(pencil: Pencil) -> Bool[Array, ""]:
    """Whether an input reaches an output through no state, at once or after any delays."""
    n, factors = pencil.states, _factors(_scattered(pencil.times, 0)[1])
    out, ring = pencil.out[:, n:] * factors, pencil.ring * factors

    def once_more(_: Array, state: tuple) -> tuple:
        signal, terms, passes = state
        # Paths that cancel leave only the rounding of their terms.
        passes |= jnp.any(jnp.abs(out @ signal) > 64 * EPSILON * (jnp.abs(out) @ terms))
        return ring @ signal, jnp.abs(ring) @ terms, passes

    start = pencil.into[n:], jnp.abs(pencil.into[n:]), jnp.any(pencil.direct != 0)
    return lax.fori_loop(0, len(factors), once_more, start)[2]


def _factors(turns: Array) -> Array:
    return jnp.exp(2j * np.pi * turns)


def _scattered(times: Array, batch: Array | int) -> Float[Array, "trials d"]:
    """Evenly scattered phases in turns, by Roberts' additive recurrence. The first trial is all zero."""
    ratio, channels = 2.0, len(times)
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (channels + 1))
    strides = jnp.asarray(ratio ** -np.arange(1.0, channels + 1))
    # The k-th distinct time takes the k-th stride.
    same = times[:, None] == times
    is_first = ~jnp.tril(same, -1).any(axis=1)
    strides = strides[(jnp.cumsum(is_first) - 1)[same.argmax(axis=1)]]
    counts = (batch * TRIALS + np.arange(TRIALS)) * (np.arange(TRIALS) > 0)
    return (strides * counts[:, None] + 0.5) % 1 - 0.5
