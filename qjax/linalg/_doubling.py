"""Lyapunov equations with a Hurwitz matrix, by Smith's doubling: one solve, then only products."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Inexact

from qjax.linalg._arrays import EPSILON, adjoint, squared_modulus
from qjax.linalg._small import matmul, solve

Square = Inexact[Array, "n n"]

# Enough for decay 1e-14 times slower than the typical rate. More would let rounding pass for damping.
MAX_DOUBLINGS = 50


def _double(A: Square, forward: Square | None, backward: Square | None) -> tuple[Array, Array, Array]:
    """Whether A is Hurwitz, X with A X + X A* + forward = 0, and Y with A* Y + Y A + backward = 0."""
    n = A.shape[0]
    identity = jnp.eye(n, dtype=A.dtype)
    shift = jnp.sqrt(jnp.sum(jnp.abs(A * A.T)) / max(n, 1))
    resolvent = solve(shift * identity - A, identity)

    def push(F: Square, X: Square) -> Square:
        return matmul(matmul(F, X), adjoint(F))

    def unfinished(state: tuple) -> Array:
        size = jnp.sum(squared_modulus(identity + state[0]))
        return (size > EPSILON) & (size < 1e200) & (state[3] < MAX_DOUBLINGS)

    def step(state: tuple) -> tuple:
        E, X, Y, count = state
        F = identity + E
        X = None if X is None else X + push(F, X)
        Y = None if Y is None else Y + push(adjoint(F), Y)
        return 2 * E + matmul(E, E), X, Y, count + 1

    X = None if forward is None else 2 * shift * push(resolvent, forward)
    Y = None if backward is None else 2 * shift * push(adjoint(resolvent), backward)
    E, X, Y, _ = lax.while_loop(unfinished, step, (2 * matmul(resolvent, A), X, Y, 0))
    stable = jnp.sum(squared_modulus(identity + E)) <= EPSILON
    return stable, *jax.tree.map(lambda M: jnp.where(stable, M, jnp.nan), (X, Y))


@jax.jit
def is_hurwitz(A: Square) -> Bool[Array, ""]:
    """Whether every eigenvalue of A has a negative real part."""
    return _double(lax.stop_gradient(A), None, None)[0]


@jax.jit
def stable_lyapunov(A: Square, Q: Square) -> Square:
    """X with A X + X A* + Q = 0, and NaN unless A is Hurwitz."""
    dtype = jnp.result_type(A, Q, float)
    A, Q = A.astype(dtype), Q.astype(dtype)
    fixed = lax.stop_gradient(A)
    return lax.custom_linear_solve(
        lambda X: -matmul(A, X) - matmul(X, adjoint(A)),
        Q,
        solve=lambda _, right: _double(fixed, right, None)[1],
        transpose_solve=lambda _, right: _double(fixed.T, right, None)[1],
    )


@jax.custom_jvp
def lyapunov_pair(A: Square, forward: Square, backward: Square) -> tuple[Square, Square]:
    """X and Y with A X + X A* + forward = 0 and A* Y + Y A + backward = 0, from one pass."""
    return _double(A, forward, backward)[1:]


@lyapunov_pair.defjvp
def _lyapunov_pair_jvp(primals: tuple, tangents: tuple) -> tuple:
    A, (dA, dforward, dbackward) = primals[0], tangents
    X, Y = lyapunov_pair(*primals)
    dX = stable_lyapunov(A, dforward + matmul(dA, X) + matmul(X, adjoint(dA)))
    dY = stable_lyapunov(adjoint(A), dbackward + matmul(adjoint(dA), Y) + matmul(Y, dA))
    return (X, Y), (dX, dY)
