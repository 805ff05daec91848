"""Lyapunov equations with a Hurwitz matrix, by Smith's doubling: one solve, then only products.

The Cayley transform F = (p - A)⁻¹ (p + A) maps the left half-plane into the unit disc and turns
A X + X A* + Q = 0 into X = Σₖ Fᵏ X₀ F*ᵏ. Each step squares F and doubles the number of terms.
The powers of F vanish exactly when A is Hurwitz, so the same pass decides stability.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from qjax.linalg.basics import EPSILON, Square, adjoint, inner, typical_rate
from qjax.linalg.small import matmul, solve

# Enough for decay 1e-13 times slower than the typical rate. More would let rounding pass for damping.
MAX_DOUBLINGS = 50


class _Series(NamedTuple):
    offset: Square  # F - I, which keeps the digits of slow poles that F would round away
    sums: tuple[Square, ...]
    converged: Array
    running: Array
    doublings: Array


def _double(A: Square, *terms: Square) -> tuple[Bool[Array, ""], tuple[Square, ...]]:
    """Whether A is Hurwitz, and the solutions for A with a first term and for A* with a second."""
    n = A.shape[0]
    identity = jnp.eye(n, dtype=A.dtype)
    shift = typical_rate(A)
    resolvent = solve(shift * identity - A, identity)

    def propagate(F: Square, sums: tuple[Square, ...]) -> tuple[Square, ...]:
        sides = (F, adjoint(F))
        return tuple(matmul(matmul(sides[k], X), sides[1 - k]) for k, X in enumerate(sums))

    def double(series: _Series) -> _Series:
        more = propagate(identity + series.offset, series.sums)
        offset = 2 * series.offset + matmul(series.offset, series.offset)
        power = identity + offset
        remainder = inner(power, power)
        # A trace above n proves a growing mode long before the powers overflow.
        running = (remainder > EPSILON) & (jnp.trace(power).real < 2 * n)
        sums = jax.tree.map(jnp.add, series.sums, more)
        return _Series(offset, sums, remainder <= EPSILON, running, series.doublings + 1)

    first = tuple(2 * shift * X for X in propagate(resolvent, terms))
    series = lax.while_loop(
        lambda series: series.running & (series.doublings < MAX_DOUBLINGS),
        double,
        _Series(2 * matmul(resolvent, A), first, jnp.array(False), jnp.array(True), jnp.array(0)),
    )
    return series.converged, tuple(jnp.where(series.converged, X, jnp.nan) for X in series.sums)


@jax.jit
def is_hurwitz(A: Square) -> Bool[Array, ""]:
    """Re λ < 0 for every eigenvalue λ of A, decided without computing any.

    Decay slower than about 1e-14 of the fastest rate cannot be told from none, and gives False.
    """
    return _double(lax.stop_gradient(A).astype(jnp.result_type(A, float)))[0]


@jax.jit
def stable_lyapunov(A: Square, Q: Square) -> Square:
    """X with A X + X A* + Q = 0, and NaN unless A is Hurwitz.

    The form for inner loops: it checks nothing, compiles quickly and has derivatives of every order.
    `lyapunov` also takes an unstable A, and is more accurate when A is far from normal.
    """
    dtype = jnp.result_type(A, Q, float)
    A, Q = A.astype(dtype), Q.astype(dtype)
    fixed = lax.stop_gradient(A)
    return lax.custom_linear_solve(
        lambda X: -matmul(A, X) - matmul(X, adjoint(A)),
        Q,
        solve=lambda _, right: _double(fixed, right)[1][0],
        transpose_solve=lambda _, right: _double(fixed.T, right)[1][0],
    )


@jax.custom_jvp
def gramians(A: Square, drive: Square, weight: Square) -> tuple[Square, ...]:
    """P and Q with A P + P A* + drive = 0 and A* Q + Q A + weight = 0, from one pass."""
    return _double(A, drive, weight)[1]


@gramians.defjvp
def _gramians_jvp(primals: tuple, tangents: tuple) -> tuple:
    A, (dA, ddrive, dweight) = primals[0], tangents
    P, Q = gramians(*primals)
    dP = stable_lyapunov(A, ddrive + matmul(dA, P) + matmul(P, adjoint(dA)))
    dQ = stable_lyapunov(adjoint(A), dweight + matmul(adjoint(dA), Q) + matmul(Q, dA))
    return (P, Q), (dP, dQ)
