"""The search for the highest gain, by the level sets of Bruinsma and Steinbuch.

Each round climbs to a local peak, then asks whether the gain crosses that level anywhere else. If it does,
the next climb starts between two crossings. Every gain on the way is a true lower bound.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array

from qjax._jax.platform import by_platform
from qjax.linalg.singular import largest_singular_value
from qjax.linalg.spectrum import all_decay, poles_and_stability, with_margin
from qjax.systems.norms.climb import Peak, climb, exact_gains, modal_peak, pole_frequencies
from qjax.systems.norms.crossings import crossings
from qjax.systems.response.grid import Frequencies
from qjax.systems.response.modes import Modes, Poles
from qjax.systems.statespace import StateSpace

TOLERANCE = 1e-10
MAX_ROUNDS = 50
MAX_CLIMBS = 8
# A shared first round doubles the time to compile, which a small batch would not win back.
SMALLEST_SHARED_BATCH = 64

# A round that finds nothing higher, and cannot rule it out either, moves on to a more thorough stage.
# Only a Hamiltonian spoilt by rounding gets far: a stiff system, or a tiny norm left by cancellation.
BEST_MIDPOINT, MANY_POLES, MANY_MIDPOINTS, DONE = range(4)


class _Search(NamedTuple):
    peak: Peak
    midpoints: Frequencies
    stage: Array
    rounds: Array


def highest_peak(G: StateSpace) -> Peak:
    """The norm and its frequency. The norm is inf if G is unstable, and NaN if the search did not end."""
    return by_platform(G, Peak.none(), cpu=_peak_on_cpu, default=whole_search)


def whole_search(G: StateSpace) -> Peak:
    """Under `vmap` the systems advance together, which suits an accelerator."""
    poles, stable = poles_and_stability(G.A)
    return _result(G, poles, stable, _all_rounds(G, poles, _begin(G, poles, stable)))


_peak_on_cpu = custom_vmap(whole_search)


@_peak_on_cpu.def_vmap
def _peaks_on_cpu(size: int, batched: list[StateSpace], G: StateSpace) -> tuple:
    """Systems need very different numbers of steps, so they take turns for all that they cannot share."""
    G = jax.tree.map(lambda M, given: M if given else jnp.broadcast_to(M, (size, *M.shape)), G, *batched)
    shares = isinstance(size, int) and size >= SMALLEST_SHARED_BATCH
    peaks = _search_batch(G) if shares else lax.map(_peak_on_cpu, G)
    return peaks, jax.tree.map(lambda _: True, peaks)


def _search_batch(G: StateSpace) -> Peak:
    """All take the first round together. Few need another."""
    poles, stable, searches = jax.vmap(_first_round)(G)
    unfinished = searches.stage < DONE
    queue = jnp.argsort(~unfinished)

    def finish(turn: Array, searches: _Search) -> _Search:
        index = queue[turn]
        finished = _all_rounds(*jax.tree.map(lambda leaf: leaf[index], (G, poles, searches)))
        return jax.tree.map(lambda leaf, new: leaf.at[index].set(new), searches, finished)

    return jax.vmap(_result)(G, poles, stable, lax.fori_loop(0, unfinished.sum(), finish, searches))


def _first_round(G: StateSpace) -> tuple[Poles, Array, _Search]:
    """It climbs the sum over poles, and counts only if a solve confirms the gain that it reached."""
    modes = Modes.of(with_margin(G.A))
    stable, (guess, settled) = all_decay(modes.poles), modal_peak(G, modes)
    gain = exact_gains(G, guess.frequency[None])[0]
    confirmed = stable & settled & (jnp.abs(gain - guess.gain) < TOLERANCE * gain)
    at_infinity = Peak(largest_singular_value(G.D), jnp.array(jnp.inf))
    fresh = _begin(G, modes.poles, stable)
    first = _after_round(G, fresh, Peak(gain, guess.frequency).or_higher(at_infinity))
    return modes.poles, stable, jax.tree.map(partial(jnp.where, confirmed), first, fresh)


def _begin(G: StateSpace, poles: Poles, stable: Array) -> _Search:
    stage = jnp.where(stable, BEST_MIDPOINT, DONE)
    return _Search(Peak.none(), pole_frequencies(G, poles), stage, jnp.array(0))


@jax.jit
def _all_rounds(G: StateSpace, poles: Poles, search: _Search) -> _Search:
    return lax.while_loop(
        lambda search: (search.stage < DONE) & (search.rounds < MAX_ROUNDS),
        lambda search: _after_round(G, search, _explore(G, poles, search)),
        search,
    )


def _explore(G: StateSpace, poles: Poles, search: _Search) -> Peak:
    """The highest of the peak so far, the gain at infinity, and the peaks above the best starts."""
    starts = jnp.where(search.stage == MANY_POLES, pole_frequencies(G, poles), search.midpoints)
    gains = exact_gains(G, jnp.append(starts, jnp.inf))
    gains, at_infinity = gains[:-1], Peak(gains[-1], jnp.array(jnp.inf))
    promising = jnp.sum(gains >= gains.max() / 2).clip(max=MAX_CLIMBS)

    def climb_next(_: Array, state: tuple[Peak, Array]) -> tuple[Peak, Array]:
        best, waiting = state
        start = starts[jnp.argmax(waiting)]
        top, _ = climb(partial(exact_gains, G), poles, start)
        return best.or_higher(top), jnp.where(starts == start, -1, waiting)

    climbs = jnp.where(search.stage == BEST_MIDPOINT, 1, promising)
    return lax.fori_loop(0, climbs, climb_next, (search.peak, gains))[0].or_higher(at_infinity)


def _after_round(G: StateSpace, search: _Search, found: Peak) -> _Search:
    clear, midpoints = crossings(G, found.gain * (1 + TOLERANCE))
    stalled = (found.gain <= search.peak.gain * (1 + TOLERANCE)) & (search.rounds > 0)
    return _Search(found, midpoints, jnp.where(clear, DONE, search.stage + stalled), search.rounds + 1)


def _result(G: StateSpace, poles: Poles, stable: Array, search: _Search) -> Peak:
    norm = jnp.where(stable, jnp.where(search.stage == DONE, search.peak.gain, jnp.nan), jnp.inf)
    frequency = jnp.where(stable, search.peak.frequency, poles.imag[jnp.argmax(poles.real)])
    return Peak(norm, frequency if jnp.iscomplexobj(G.A) else jnp.abs(frequency))
