"""Continuation on the smoothed cost: where it is sampled, and how sharp it is."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qjax.linalg import eigenvalues
from qjax.optimize.descent import choose
from qjax.problem.scaling import ScaledProblem
from qjax.systems import StateSpace, h2_squared, hinf_peak, resolvent_response

FIRST_SHARPNESS = 8.0
PEAKS_KEPT = 12
NEAR_INFINITY = 1e9


class Smoothing(eqx.Module):
    fixed: Float[Array, "plants f"]
    near_poles: Float[Array, "plants g"]
    peaks: Float[Array, "plants h"]  # exact peaks that the grid once missed, newest first
    sharpness: Float[Array, ""]
    rounds: Int[Array, ""]  # spent at this sharpness

    @property
    def omega(self) -> Float[Array, "plants f+g+h"]:
        return jnp.concatenate([self.fixed, self.near_poles, self.peaks], axis=-1)


class Sharpened(eqx.Module):
    smoothing: Smoothing
    cost: Float[Array, ""]  # exact
    changed: Bool[Array, ""]
    final: Bool[Array, ""]  # as sharp as it gets, and no peak is missed


def is_smoothed(scaled: ScaledProblem) -> bool:
    return scaled.problem.norm == "hinf" or scaled.worst


def fixed_grid(size: int) -> Float[np.ndarray, " size"]:
    return np.r_[0.0, np.geomspace(1e-2, 1e2, size - 2), NEAR_INFINITY]


def pole_grid(A: Float[Array, "n n"], offsets: Float[np.ndarray, " m"]) -> Float[Array, " n*m"]:
    """Frequencies at `offsets` linewidths from each pole. Conjugate poles give the two sides."""
    found = eigenvalues(A)
    return jnp.abs(found.imag[:, None] + jnp.abs(found.real)[:, None] * offsets).ravel()


def _near_poles(loops: StateSpace) -> Array:
    return jax.vmap(lambda A: pole_grid(A, np.array([0.1, 0.4, 0.9, 2.0])))(loops.A)


def first_smoothing(scaled: ScaledProblem, loops: StateSpace, frequencies: int) -> Smoothing:
    count, empty = len(loops.A), jnp.zeros((len(loops.A), 0))
    if scaled.problem.norm == "h2":
        return Smoothing(empty, empty, empty, jnp.array(FIRST_SHARPNESS, float), jnp.array(0))
    fixed, peaks = (
        jnp.tile(row, (count, 1)) for row in (fixed_grid(frequencies), np.geomspace(0.15, 3, PEAKS_KEPT))
    )
    return Smoothing(fixed, _near_poles(loops), peaks, jnp.array(FIRST_SHARPNESS, float), jnp.array(0))


def sharpen(
    scaled: ScaledProblem, smoothing: Smoothing, loops: StateSpace, settled: Array, sharpest: float
) -> Sharpened:
    """Add the exact peak if the grid missed it; otherwise sharpen once the search has had its turn."""
    missed, grid = jnp.array(False), (smoothing.near_poles, smoothing.peaks)
    if scaled.problem.norm == "h2":
        costs = jax.vmap(h2_squared)(loops)
    else:
        costs, where = jax.vmap(hinf_peak)(loops)
        where = jnp.minimum(jnp.abs(where), NEAR_INFINITY)
        responses = jax.vmap(resolvent_response)(loops, smoothing.omega)
        seen = jnp.linalg.svd(responses, compute_uv=False).max(axis=(1, 2))
        gaps = (costs - seen) / scaled.overall(costs)
        gaps = jnp.where(costs == costs.max(), gaps, 0.0) if scaled.worst else gaps
        unseen = gaps > 0.5 / smoothing.sharpness
        peaks = jnp.where(unseen[:, None], jnp.c_[where, smoothing.peaks[:, :-1]], smoothing.peaks)
        missed, grid = unseen.any(), (_near_poles(loops), peaks)
    if not is_smoothed(scaled):
        return Sharpened(smoothing, scaled.overall(costs), jnp.array(False), jnp.array(True))
    is_sharpest = smoothing.sharpness >= sharpest
    sharper = ~is_sharpest & ((~missed & (settled | (smoothing.rounds >= 2))) | (smoothing.rounds >= 8))
    # Moving the whole grid disturbs a sharp cost, so do it only while blunt or when the poles have left it.
    moved = missed & (gaps.max() > 0.01) if scaled.problem.norm == "hinf" else missed
    regrid = moved | (sharper & (smoothing.sharpness < 200))
    following = Smoothing(
        smoothing.fixed,
        choose(regrid, grid[0], smoothing.near_poles),
        grid[1],
        jnp.where(sharper, 4 * smoothing.sharpness, smoothing.sharpness),
        jnp.where(sharper, 0, smoothing.rounds + 1),
    )
    return Sharpened(following, scaled.overall(costs), missed | sharper, is_sharpest & ~missed)
