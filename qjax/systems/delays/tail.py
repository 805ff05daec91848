"""The part of ∫ G G* dω that lies beyond the last panel.

Far above every pole the integrand is a series in 1/ω whose terms oscillate with the delays. A smooth window
that closes at Ω averages the oscillations away, and leaves an error a/Ω + b/Ω³ + c/Ω⁵ + ..., which
Richardson's extrapolation removes. The oscillations' frequencies, here called beats, are sums and
differences of the times. A beat too slow for the windows gets a sparse quadrature of its own.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import erfc
from jaxtyping import Array, Float

from qjax.linalg.basics import squared_modulus
from qjax.systems.delays.panels import (
    NODES,
    PANEL_GROWTH,
    PANEL_PHASE,
    WEIGHTS,
    WINDOWS_BEGIN,
    Integral,
    panel_error,
    sum_while,
    weighted_gram,
)
from qjax.systems.delays.pencil import Pencil

WINDOW_WIDTH = 0.2  # over its centre: it is 1 at 0, and 0 at twice the centre, to 1e-12
WINDOW_LEAK = 2e-12  # what that costs the integral
CENTRES = 0.5 / 1.5 ** np.arange(5)  # over the top frequency
# A beat must turn this many radians by the top frequency. The lowest window then passes 1e-10 of it.
BEAT_PHASE = 480.0
# Beats down to this share of the times' sum are left to the windows, at 1 / share times the work.
SLOWEST_BEAT = 1 / 100
NO_BEAT = 1e-13  # of the longest time: what rounding leaves of an exact relation between times
SPARSE_PANELS = 256
MOST_SHIFTS = 256  # sets of phases over which the fast beats are averaged
FAINTEST_ECHO = 1e-4  # of a ring, that the shifts are close enough to tell from a slow beat
SHIFT_SPAN = 8.0  # standard deviations of that average, to each side
SHIFT_PHASE = 8.5  # radians of the slowest fast beat in one standard deviation; 1e-12 of it is left


def _extrapolation(centres: np.ndarray) -> np.ndarray:
    powers = np.array([0, 1, 3, 5])[:, None]
    return np.linalg.solve((centres[0] / centres) ** powers, np.eye(4)[0])


_BEST, _CHECK = np.r_[_extrapolation(CENTRES[:-1]), 0], np.r_[0, _extrapolation(CENTRES[1:])]


class Beats(NamedTuple):
    """The slowest of the fast beats, and the range of the slow ones, which is 0 if there are none."""

    fast: Float[Array, ""]
    slow_least: Float[Array, ""]
    slow_most: Float[Array, ""]


def windows(share: Array) -> tuple[Array, Array]:
    """The weight at a `share` of the top frequency, and its change when the windows close earlier."""
    each = erfc((share[..., None] / CENTRES - 1) / WINDOW_WIDTH) / 2
    return each @ _BEST, each @ (_BEST - _CHECK)


def beats(times: Any) -> Beats:
    """From every τ₁ + τ₂ − τ₃, where any of the three may be left out."""
    xp = np if isinstance(times, np.ndarray) else jnp
    each = xp.append(times, 0.0)
    every = abs(each[:, None, None] + each[:, None] - each).ravel()
    exists, is_slow = every > NO_BEAT * times.max(), every < SLOWEST_BEAT * times.sum()
    slow_most = xp.where(exists & is_slow, every, 0.0).max()
    slow_least = xp.where(exists & is_slow, every, slow_most).min()
    return Beats(xp.where(exists & ~is_slow, every, np.inf).min(), slow_least, slow_most)


def with_slow_tail(known: Integral, pencil: Pencil, top: Array, ring_gain: Array) -> Integral:
    """`known`, plus what its windows at `top` missed of the slow beats.

    The windows move out to where those beats are resolved too. Out there, the integrand is first averaged
    over shifts of the delays' phases, which removes the fast beats and so allows wide panels.
    """
    times, outputs = lax.stop_gradient(pencil.times), len(pencil.out)
    rates = beats(times)
    wanted = (rates.slow_most > 0) & (top > 0)
    # Stand-ins keep a lane that needs nothing finite, in its derivative too.
    top, rates = jnp.where(wanted, top, 1.0), Beats(*jnp.where(wanted, jnp.stack(rates), 1.0))
    edges = _sparse_edges(top, rates)
    omega = edges[:-1, None] + jnp.diff(edges)[:, None] * NODES
    (far, near), (far_change, near_change) = windows(jnp.stack([omega / edges[-1], omega / top]))
    weights = wanted * jnp.diff(edges)[:, None] * WEIGHTS / np.pi
    factors = jnp.exp(-1j * omega[..., None] * pencil.times)

    def one_shift(shift: Array, weight: Array, rougher: Array) -> tuple[Array, Array, Array]:
        G = jax.vmap(jax.vmap(pencil.transfer))(1j * omega, factors * jnp.exp(-1j * shift * pencil.times))
        power = squared_modulus(G).sum(axis=-1)
        return weight * weighted_gram(G, weights * (far - near)), weight * power, (weight - rougher) * power

    # Starting from the known part also keeps two large batches of solves from running at once.
    start = known.value, *jnp.zeros((2, *omega.shape, outputs))
    shifts = _shifts(times, rates, ring_gain)
    P, power, change = sum_while(one_shift, start, shifts, wanted & (shifts[1] != 0))
    error = jnp.abs(jnp.einsum("wk,wki->i", weights * (far - near), change))
    error += jnp.sum(weights * jnp.abs(far - near), axis=1) @ panel_error(power)
    # A still slower beat, which the panels did not reach, is worth at most this share of the last tail.
    left_out = (
        rates.slow_least * edges[-1] / (1 - ring_gain) * (rates.slow_least * edges[-1] < BEAT_PHASE / 2)
    )
    error += jnp.minimum(left_out, 1.0) * edges[-1] * power[-1, -1] * wanted
    window_change = jnp.einsum("wk,wki->i", weights * (far_change - near_change), power)
    return Integral(P, known.window_change + window_change, known.error + error)


def _sparse_edges(top: Array, rates: Beats) -> Float[Array, " edges"]:
    end = jnp.maximum(top, BEAT_PHASE / rates.slow_least)

    def step(omega: Array, _: None) -> tuple[Array, Array]:
        width = jnp.minimum(PANEL_GROWTH * omega, PANEL_PHASE / rates.slow_most)
        return jnp.minimum(omega + width, end), omega

    return lax.scan(step, WINDOWS_BEGIN * top, length=SPARSE_PANELS + 1)[1]


def _shifts(times: Array, rates: Beats, ring_gain: Array) -> tuple[Array, Array, Array]:
    """Shifts in frequency, and their weights in Gaussian averages that are flat to orders 8 and 6."""
    deviation = SHIFT_PHASE / rates.fast
    fastest = times.sum() * (1 + np.log(FAINTEST_ECHO) / jnp.log(ring_gain)) + rates.fast
    spacing = jnp.maximum(2 * np.pi / (fastest * deviation), 2 * SHIFT_SPAN / MOST_SHIFTS)
    x = spacing * (np.arange(MOST_SHIFTS) - MOST_SHIFTS // 2)
    bell = jnp.where(jnp.abs(x) <= SHIFT_SPAN, spacing * jnp.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), 0.0)
    return (
        deviation * x,
        bell * (105 - 105 * x**2 + 21 * x**4 - x**6) / 48,
        bell * (15 - 10 * x**2 + x**4) / 8,
    )
