"""Stability by the argument principle, and the rightmost of infinitely many poles."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Complex, Float

from qjax.linalg import eigenvalues
from qjax.linalg.basics import EPSILON, all_finite
from qjax.systems.delays.pencil import Pencil
from qjax.systems.delays.phases import LARGEST_RING_GAIN, pole_radius, ring_gain
from qjax.systems.delays.steps import winding

MOST_LINES = 64
NEWTON_STEPS = 30
NEWTON_ACCEPTS = 1e-7  # the last step over |s|; a defective pole settles no further
BRACKET = 1e-6  # how closely the rightmost pole's real part is enclosed
LOOSE_BRACKET = 1e-2  # the same, where a line could not be followed
SLOWEST_SCALE = 1e-3  # of the typical rate: rounding moves a pole near 0 by as much as one of this size
# Towards a ring's chain of poles the radius grows without end. The search for the rightmost pole takes no
# line that is longer than both this many radians of delay and this many times the axis.
LONGEST_LINE, LONGEST_OVER_AXIS = 2000.0, 8.0
LARGEST_EXPONENT = 50.0  # of exp(−sτ) on a line; beyond it the poles' radius drowns in rounding


class Line(NamedTuple):
    """What a sweep of one vertical line found. `clear` says that every pole lies to its left."""

    clear: Bool[Array, ""]
    resolved: Bool[Array, ""]
    ring_gain: Float[Array, ""]
    radius: Float[Array, ""]
    closest: Complex[Array, ""]


class Poles(NamedTuple):
    """The sweeps of the axis and of the line at the least decay, and the rightmost pole that was found.

    Every pole lies left of `abscissa`.
    """

    axis: Line
    margin: Line
    pole: Complex[Array, ""]
    abscissa: Float[Array, ""]


def sweep_line(pencil: Pencil, abscissa: Array, farthest: Array) -> Line:
    """Count the poles right of Re s = `abscissa`, unless they could lie beyond the radius `farthest`."""
    shifted, longest = pencil.shifted(abscissa), pencil.times.max()
    gain, worst = ring_gain(shifted)
    radius = pole_radius(shifted, worst)
    in_range = -abscissa * longest < LARGEST_EXPONENT
    feasible = in_range & (gain < LARGEST_RING_GAIN) & (radius <= farthest) & jnp.isfinite(radius)
    # At least one turn of the longest delay, so that a ring's own poles are seen.
    top = jnp.maximum(radius, jnp.where(longest > 0, 2 * np.pi / longest, 1.0))
    path = winding(shifted, jnp.where(feasible, top, -1.0))
    # det M = sⁿ det(I − A(E) / s) det(I − ring E). On the arc that closes the contour, the eigenvalues of
    # both matrices stay inside the unit circle, so its end alone gives its angle.
    factors = jnp.exp(-1j * top * pencil.times)
    small = eigenvalues(block_diag(shifted.frozen(factors) / (1j * top), shifted.ring * factors))
    count = (pencil.states * np.pi / 2 + jnp.angle(1 - small).sum() - path.angle) / np.pi
    counted = path.finished & (jnp.abs(count - jnp.round(count)) < 0.25) & (count > -0.5)
    resolved = counted | path.hit_pole | (in_range & (gain >= LARGEST_RING_GAIN))
    clear = counted & ~path.hit_pole & (count < 0.5)
    return Line(clear, resolved, gain, radius, abscissa + 1j * path.closest)


def find_poles(pencil: Pencil, min_decay: Array) -> Poles:
    """Sweep the axis, then the line at −`min_decay`, then lines that enclose the rightmost pole.

    Newton's method from a sweep's closest approach gives a pole, and the next line, just to its right, tests
    whether it is the rightmost. Where that gives nothing new, the bracket is halved.
    """
    pencil = pencil.feedback_part()
    longest = pencil.times.max()
    has_poles = (pencil.states > 0) | (longest > 0)

    def search(state: tuple) -> tuple:
        found, abscissa, lower, _, count = state
        on_axis, on_margin = count == 0, (count == 0) | ((count == 1) & (min_decay > 0))
        farthest = jnp.maximum(LONGEST_LINE / longest, LONGEST_OVER_AXIS * found.axis.radius)
        line = sweep_line(pencil, abscissa, jnp.where(on_margin, jnp.inf, farthest))
        axis, margin = _pick(on_axis, line, found.axis), _pick(on_margin, line, found.margin)

        candidate = _refine(pencil, line.closest)
        is_new = jnp.isfinite(candidate) & ~(candidate.real <= found.pole.real)
        pole = jnp.where(is_new, candidate, found.pole)
        upper = jnp.minimum(found.abscissa, jnp.where(line.clear, abscissa, axis.radius))
        lower = jnp.fmax(jnp.maximum(lower, jnp.where(line.clear, -jnp.inf, abscissa)), pole.real)

        rounding = 256 * EPSILON * jnp.fmax(jnp.abs(pole), SLOWEST_SCALE)
        gap = BRACKET * jnp.abs(lower) + rounding
        at_pole = lower - pole.real <= gap / 2
        blocked = ~line.resolved | (line.ring_gain >= LARGEST_RING_GAIN)
        width = jnp.where(blocked, LOOSE_BRACKET * jnp.abs(lower), 0.0) + 2 * gap
        halfway = jnp.where(lower > -jnp.inf, (lower + upper) / 2, 2 * upper - 1 / jnp.maximum(longest, 1))
        abscissa = jnp.where(at_pole, lower + gap, halfway)
        done = ((lower > -jnp.inf) & (upper - lower <= width)) | ~has_poles
        margin_next = on_axis & (min_decay > 0)
        hopeless = ~axis.resolved | ~(axis.ring_gain < LARGEST_RING_GAIN)
        done = (done & ~margin_next) | hopeless
        abscissa = jnp.where(margin_next, -min_decay, abscissa)
        return Poles(axis, margin, pole, upper), abscissa, lower, done, count + 1

    no, zero, nowhere = jnp.array(False), jnp.zeros(()), jnp.array(complex(np.nan, np.nan))
    blank = Line(no, no, zero, zero, nowhere)
    start = Poles(blank, blank, nowhere, zero + np.inf), zero, zero - np.inf, no, 0
    found = lax.while_loop(lambda state: ~state[3] & (state[4] < MOST_LINES), search, start)[0]
    known = found.axis.resolved & (found.axis.ring_gain < LARGEST_RING_GAIN)
    abscissa = jnp.where(has_poles, jnp.where(known, found.abscissa, jnp.nan), -jnp.inf)
    return found._replace(pole=jnp.where(known, found.pole, nowhere), abscissa=abscissa)


def _refine(pencil: Pencil, s: Array) -> Complex[Array, ""]:
    """A zero of det M near s with Im s ≥ 0, or NaN.

    Each step solves the linearised eigenproblem (Ruhe), which is quadratic at a repeated pole too.
    """

    def step(state: tuple) -> tuple:
        s, _, count = state
        factors = jnp.exp(-s * pencil.times)
        M = pencil.matrix(s, factors)
        Y = jnp.linalg.solve(M, pencil.slope(factors))
        values = eigenvalues(Y)
        is_singular = all_finite(M) & ~all_finite(Y)
        change = jnp.where(is_singular, 0.0, 1 / values[jnp.abs(values).argmax()])
        return s - change, jnp.abs(change) / jnp.maximum(jnp.abs(s), SLOWEST_SCALE), count + 1

    def goes_on(state: tuple) -> Array:
        return (state[1] > 4 * EPSILON) & (state[2] < NEWTON_STEPS)

    s, change, _ = lax.while_loop(goes_on, step, (s, jnp.ones(()), 0))
    return jnp.where(change <= NEWTON_ACCEPTS, lax.complex(s.real, jnp.abs(s.imag)), jnp.nan)


def _pick(flag: Array, first: Line, second: Line) -> Line:
    return Line(*(jnp.where(flag, *pair) for pair in zip(first, second, strict=True)))
