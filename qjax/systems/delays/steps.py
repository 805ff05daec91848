"""Steps up the imaginary axis that stay clear of every pole.

M(s + δ) = M(s) (I + X), where X is Y = M⁻¹ dM/ds with each column scaled by δ or by (1 − exp(−δτ)) / τ.
Along the axis both are at most |δ|. So with ρ the Perron root of |Y|, a step of x / ρ keeps the eigenvalues
of X within x, and arg det M moves by Im tr X to within N x² / (2 − 2x). While that is below π, no winding
can be missed, however sharp the resonance.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Bool, Float

from qjax.linalg.basics import EPSILON
from qjax.systems.delays.pencil import Pencil
from qjax.systems.delays.phases import perron_bound

MOST_STEPS = 2**16
SINGULAR = 1 / (16 * EPSILON)  # a sensitivity at which rounding could put a pole on the axis


class Winding(NamedTuple):
    """The change of arg det M from 0 up to a frequency, and the frequency that passed closest to a pole."""

    angle: Float[Array, ""]
    closest: Float[Array, ""]
    hit_pole: Bool[Array, ""]
    finished: Bool[Array, ""]


class Point(NamedTuple):
    angle: Array  # of det M
    slopes: Array  # the diagonal of Y
    nearness: Array  # ρ, about the reciprocal of the distance to the nearest pole
    sensitivity: Array  # of det M to relative changes in the terms of M
    rounding: Array  # of det M, when s − A is exact on the diagonal


def winding(pencil: Pencil, top: Array) -> Winding:
    """Follow arg det M(iω) from 0 to `top`. A negative `top` asks for nothing."""
    share = min(0.5, np.sqrt(3 / len(pencil.loop)))  # x, so that N x² / (2 − 2x) ≤ 3
    times = pencil.columns(0.0, pencil.times)

    def step(state: tuple) -> tuple:
        omega, expected, start, nearness, found, count = state
        point = examine(pencil, omega)
        angle = expected + (point.angle - expected + np.pi) % (2 * np.pi) - np.pi
        start = jnp.where(count == 0, angle, start)
        hit_pole = ~(point.sensitivity < SINGULAR)
        closest = jnp.where(hit_pole | (point.nearness > nearness), omega, found.closest)
        found = Winding(angle - start, closest, hit_pole, omega >= top)
        following = jnp.minimum(omega + share / point.nearness, top)
        width = following - omega
        scales = 1j * width * jnp.exp(-0.5j * width * times) * jnp.sinc(width * times / (2 * np.pi))
        expected = angle + jnp.sum(point.slopes * scales).imag
        return following, expected, start, jnp.maximum(nearness, point.nearness), found, count + 1

    def goes_on(state: tuple) -> Array:
        *_, found, count = state
        return (top >= 0) & ~found.hit_pole & ~found.finished & (count < MOST_STEPS)

    zero, no = jnp.zeros(()), jnp.array(False)
    return lax.while_loop(goes_on, step, (zero, zero, zero, zero, Winding(zero, zero, no, no), 0))[4]


def examine(pencil: Pencil, omega: Array) -> Point:
    factors = jnp.exp(-1j * omega * pencil.times)
    M = pencil.matrix(1j * omega, factors)
    LU, pivots = lu_factor(M)
    inverse = lu_solve((LU, pivots), jnp.eye(len(M), dtype=complex))
    Y = inverse @ pencil.slope(factors)
    angle = jnp.angle(jnp.diagonal(LU)).sum() + np.pi * jnp.sum(pivots != np.arange(len(M)))
    weights = jnp.abs(inverse).T
    terms = jnp.abs(pencil.loop) + jnp.diag(pencil.columns(omega, 1.0))
    rounded = jnp.abs(M) + jnp.diag(pencil.columns(0.0, 1.0))
    nearness = perron_bound(jnp.abs(Y))
    return Point(
        angle, jnp.diagonal(Y), nearness, jnp.sum(weights * terms), EPSILON * jnp.sum(weights * rounded)
    )
