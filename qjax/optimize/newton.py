"""Newton's method for a function whose symmetries make its Hessian singular."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from qjax.optimize.trees import TINY, choose

FLAT = 1e-10  # curvature below this share of the largest is a symmetry
NEWTON_STEPS = 40
CONVERGED, STATIONARY = 1e-22, 1e-13  # decrements: where to stop, and what rounding may leave instead
NEAR_A_SADDLE = 1e-8  # a decrement
VALUE_NOISE = 1e-12
EXPANSION, BACKTRACKING = 3, 4  # of the step's length


class Polished(NamedTuple):
    point: Array
    hessian: Array
    stationary: Array
    first_value: Array
    value: Array


class _Iterate(NamedTuple):
    point: Array
    value: Array
    hessian: Array
    step: Array
    decrement: Array


def newton(value: Callable, start: Array, wanted: Array) -> Polished:
    """Damped Newton on the absolute Hessian, if `wanted`."""

    def expand(point: Array) -> _Iterate:
        (height, gradient), along = jax.linearize(jax.value_and_grad(value), point)
        hessian = jax.vmap(along)(jnp.eye(len(point)))[1]
        curvatures, axes = jnp.linalg.eigh(hessian) if len(point) else (point, hessian)
        largest, slopes = jnp.abs(curvatures).max(initial=0.0), gradient @ axes
        # Off the minimum a symmetry shows a curvature as large as the gradient, hence that much damping.
        size = jnp.linalg.norm(gradient)
        step = -slopes / (jnp.abs(curvatures) + FLAT * largest + size / (1 + jnp.linalg.norm(point)) + TINY)
        decrement = -slopes @ step
        # A search that stopped on a saddle has that saddle's derivative, so from close by, go up to it.
        step = jnp.where((decrement < NEAR_A_SADDLE) & (curvatures < -size), -step, step)
        return _Iterate(point, height, hessian, axes @ step, decrement)

    def improve(carry: tuple) -> tuple:
        best, length, first, count = carry
        trial = expand(best.point + length * best.step)
        # A full step along a curved valley climbs its side a little, which the next step undoes.
        better = trial.value <= best.value + VALUE_NOISE + best.decrement
        length = jnp.where(better, jnp.minimum(1.0, EXPANSION * length), length / BACKTRACKING)
        return choose(better, trial, best), length, jnp.where(count, first, trial.value), count + 1

    far = jnp.array(jnp.inf, float)
    blank = _Iterate(start, far, jnp.eye(len(start)), jnp.zeros_like(start), far)
    best, _, first, _ = jax.lax.while_loop(
        lambda carry: wanted & (carry[0].decrement > CONVERGED) & (carry[3] < NEWTON_STEPS),
        improve,
        (blank, jnp.ones(()), far, jnp.array(0)),
    )
    return Polished(best.point, best.hessian, best.decrement < STATIONARY, first, best.value)
