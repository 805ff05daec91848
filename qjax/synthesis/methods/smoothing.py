"""Continuation on the smoothed cost, a p-norm over a grid: where it is sampled, and how large p is."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qjax.linalg import eigenvalues
from qjax.optimize.objective import SMOOTH_TOLERANCE
from qjax.optimize.trees import choose
from qjax.problem.judging.costs import loop_costs
from qjax.problem.scaling import ScaledProblem, over_stack
from qjax.systems import StateSpace, hinf_peak, resolvent_response

FIRST_SHARPNESS, SHARPENING = 8.0, 4  # blunt enough to feel every peak at first; then the factor per stage
ROUNDS_PER_SHARPNESS, MOST_ROUNDS_PER_SHARPNESS = 2, 8  # the second while peaks are still being missed
BLUNT = 200  # below this sharpness, moving the whole grid hardly disturbs the cost
LOST_PEAK = 0.01  # a grid this far below the norm no longer follows the poles
MISSED_PEAK = 0.5  # over the sharpness: half of what smoothing itself adds
STAGE_TOLERANCE = 1e-4  # over the sharpness: a stage need not be solved far below its own bias
LAST_TOLERANCE = 1e-11

FIXED_RANGE = (1e-2, 1e2)  # two decades each side of the plant's fastest rate
NEAR_INFINITY = 1e9
POLE_OFFSETS = np.array([0.1, 0.4, 0.9, 2.0])  # in half widths, from a resonance's top to its skirt
PEAKS_KEPT, FIRST_PEAKS = 12, (0.15, 3)  # until peaks are found, their places fill in the busiest decade


class Smoothing(eqx.Module):
    fixed: Float[Array, "plants f"]
    near_poles: Float[Array, "plants g"]
    peaks: Float[Array, "plants h"]  # exact peaks that the grid once missed, newest first
    sharpness: Float[Array, ""]
    rounds: Int[Array, ""]  # spent at this sharpness

    @property
    def omega(self) -> Float[Array, "plants f+g+h"]:
        return jnp.concatenate([self.fixed, self.near_poles, self.peaks], axis=-1)


class Sharpened(NamedTuple):
    smoothing: Smoothing
    cost: Float[Array, ""]  # exact
    changed: Bool[Array, ""]
    final: Bool[Array, ""]  # as sharp as it gets, and no peak is missed


def fixed_grid(size: int) -> Float[np.ndarray, " size"]:
    return np.r_[0.0, np.geomspace(*FIXED_RANGE, size - 2), NEAR_INFINITY]


def pole_grid(A: Float[Array, "n n"], offsets: Float[np.ndarray, " m"]) -> Float[Array, " n*m"]:
    """Frequencies at `offsets` linewidths from each pole. Conjugate poles give the two sides."""
    found = eigenvalues(A)
    return jnp.abs(found.imag[:, None] + jnp.abs(found.real)[:, None] * offsets).ravel()


def _near_poles(loops: StateSpace) -> Array:
    return jax.vmap(lambda A: pole_grid(A, POLE_OFFSETS))(loops.A)


def first_smoothing(scaled: ScaledProblem, loops: StateSpace, frequencies: int) -> Smoothing:
    count, empty = len(loops.A), jnp.zeros((len(loops.A), 0))
    if scaled.problem.norm == "h2":
        return Smoothing(empty, empty, empty, jnp.array(FIRST_SHARPNESS, float), jnp.array(0))
    rows = fixed_grid(frequencies), np.geomspace(*FIRST_PEAKS, PEAKS_KEPT)
    fixed, peaks = (jnp.tile(row, (count, 1)) for row in rows)
    return Smoothing(fixed, _near_poles(loops), peaks, jnp.array(FIRST_SHARPNESS, float), jnp.array(0))


def settling_tolerance(scaled: ScaledProblem, smoothing: Smoothing, sharpest: float) -> Float[Array, ""]:
    if not scaled.is_smoothed:
        return jnp.array(SMOOTH_TOLERANCE)
    return jnp.where(smoothing.sharpness >= sharpest, LAST_TOLERANCE, STAGE_TOLERANCE / smoothing.sharpness)


def sharpen(
    scaled: ScaledProblem, smoothing: Smoothing, loops: StateSpace, settled: Array, sharpest: float
) -> Sharpened:
    """Add the exact peak if the grid missed it; otherwise sharpen once the descent has had its turn."""
    missed = lost = jnp.array(False)
    near_poles, peaks = smoothing.near_poles, smoothing.peaks
    if scaled.problem.norm == "h2":
        costs = loop_costs(scaled, loops)
    else:
        costs, where = over_stack(hinf_peak, loops)
        gaps = _shortfalls(scaled, smoothing, loops, costs)
        unseen = gaps > MISSED_PEAK / smoothing.sharpness
        where = jnp.minimum(jnp.abs(where), NEAR_INFINITY)
        near_poles, peaks = (
            _near_poles(loops),
            jnp.where(unseen[:, None], jnp.c_[where, peaks[:, :-1]], peaks),
        )
        missed, lost = unseen.any(), unseen.any() & (gaps.max() > LOST_PEAK)
    if not scaled.is_smoothed:
        return Sharpened(smoothing, scaled.overall(costs), jnp.array(False), jnp.array(True))

    is_sharpest = smoothing.sharpness >= sharpest
    had_its_turn = ~missed & (settled | (smoothing.rounds >= ROUNDS_PER_SHARPNESS))
    sharper = ~is_sharpest & (had_its_turn | (smoothing.rounds >= MOST_ROUNDS_PER_SHARPNESS))
    following = Smoothing(
        smoothing.fixed,
        choose(lost | (sharper & (smoothing.sharpness < BLUNT)), near_poles, smoothing.near_poles),
        peaks,
        jnp.where(sharper, SHARPENING * smoothing.sharpness, smoothing.sharpness),
        jnp.where(sharper, 0, smoothing.rounds + 1),
    )
    return Sharpened(following, scaled.overall(costs), missed | sharper, is_sharpest & ~missed)


def _shortfalls(scaled: ScaledProblem, smoothing: Smoothing, loops: StateSpace, norms: Array) -> Array:
    """How far the grid's highest gain lies below each norm that counts, relative to the cost."""
    responses = over_stack(resolvent_response, loops, smoothing.omega)
    gaps = (norms - jnp.linalg.svd(responses, compute_uv=False).max(axis=(1, 2))) / scaled.overall(norms)
    return jnp.where(norms == norms.max(), gaps, 0.0) if scaled.worst else gaps
