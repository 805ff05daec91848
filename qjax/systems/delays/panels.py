"""Panels of frequency that follow the poles, and Gauss's rule on them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from qjax.linalg.basics import in_any_lane
from qjax.systems.delays.pencil import Pencil
from qjax.systems.delays.steps import MOST_STEPS, examine

PANEL_PHASE = 5.0  # radians that all the channels' delays together may turn across one panel
PANEL_GROWTH = 0.25  # the widest panel over its frequency, so that the tail's windows are resolved
WINDOWS_BEGIN = 1 / 32  # the share of the top frequency below which those windows are flat

# Gauss's rule on [0, 1]. On a panel of half a pole-free disc, ten nodes leave an error of about 1e-15.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)
NODES, WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
_TO_LEGENDRE = np.linalg.inv(np.polynomial.legendre.legvander(_POINTS, 9))


class Mesh(NamedTuple):
    """Panels on which G is smooth. The last edge repeats, and `rounding` is G's relative error at worst."""

    edges: Float[Array, " edges"]
    rounding: Float[Array, ""]


class Integral(NamedTuple):
    """A part of ∫ G G* dω / 2π, with two measures of its diagonal's error."""

    value: Float[Array, "p p"]
    window_change: Float[Array, " p"]  # when the tail's windows close earlier
    error: Float[Array, " p"]  # from all else


def mesh(pencil: Pencil, top: Array) -> Mesh:
    """Panels from 0 to `top`, or as far as the steps last. Each spans half a disc that holds no pole."""
    longest = jnp.maximum(pencil.times.max(), np.finfo(float).tiny ** 0.5)

    def step(state: tuple) -> tuple:
        omega, edges, rounding, count = state
        point = examine(pencil, omega)
        # Off the axis, a delay's column of X grows as (exp(|δ|τ) − 1) / τ.
        radius = jnp.log1p(longest / point.nearness) / longest
        widest = jnp.minimum(
            PANEL_PHASE / pencil.times.sum(), PANEL_GROWTH * jnp.maximum(omega, WINDOWS_BEGIN * top)
        )
        following = jnp.where(omega < top, jnp.minimum(omega + jnp.minimum(radius / 2, widest), top), omega)
        return following, edges.at[count + 1].set(following), jnp.maximum(rounding, point.rounding), count + 1

    def goes_on(state: tuple) -> Array:
        # One count for a whole batch, or each step would copy every lane's edges.
        return in_any_lane(state[0] < top) & (state[3] < MOST_STEPS)

    start = jnp.zeros(()), jnp.zeros(MOST_STEPS + 1), jnp.zeros(()), 0
    end, edges, rounding, count = lax.while_loop(goes_on, step, start)
    return Mesh(jnp.where(jnp.arange(MOST_STEPS + 1) <= count, edges, end), rounding)


def panel_error(values: Float[Array, "panels nodes p"]) -> Float[Array, "panels p"]:
    """The error of each panel's mean, from the fall of its Legendre coefficients, continued to degree 20."""
    coefficients = jnp.abs(jnp.einsum("dk,wki->dwi", _TO_LEGENDRE, values))
    middle, last = coefficients[4:6].max(axis=0), coefficients[8:].max(axis=0)
    return last * jnp.where(last < middle, last / middle, 1.0) ** 3


def weighted_gram(G: Complex[Array, "w k p m"], weights: Float[Array, "w k"]) -> Float[Array, "p p"]:
    """Re Σ weight G G*."""
    return jnp.einsum("wkim,wkjm->ij", weights[..., None, None] * G, G.conj()).real


def sum_while(term: Callable, start: Any, arguments: tuple, wanted: Bool[Array, " terms"]) -> Any:
    """`start` plus the sum of `term` over the rows of `arguments`. It skips a row that no lane wants.

    Unlike a loop that stops early, it has a reverse derivative.
    """

    @jax.checkpoint
    def add(total: Any, row: tuple) -> tuple[Any, None]:
        part = lax.cond(in_any_lane(row[0]), term, lambda *_: jax.tree.map(jnp.zeros_like, start), *row[1])
        return jax.tree.map(jnp.add, total, part), None

    return lax.scan(add, start, (wanted, arguments))[0]
