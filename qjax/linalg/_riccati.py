"""The continuous-time algebraic Riccati equation, by the matrix sign function and Newton's method."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve, solve_triangular
from jaxtyping import Array, ArrayLike, Inexact

from qjax._checks import InputError
from qjax.linalg._arrays import (
    adjoint,
    as_matrix,
    has_failed,
    hermitian_part,
    largest,
    on_device,
    require_finite,
    require_shape,
    require_square,
)
from qjax.linalg._balancing import balancing_scales, nearest_power_of_two
from qjax.linalg._doubling import Square, stable_lyapunov

MAX_SIGN_STEPS = 100
MAX_NEWTON_STEPS = 20


def riccati(
    A: Inexact[ArrayLike, "n n"],
    B: Inexact[ArrayLike, "n m"],
    Q: Inexact[ArrayLike, "n n"],
    R: Inexact[ArrayLike, "m m"],
) -> Inexact[Array, "n n"]:
    """The stabilising X with A* X + X A - X B R⁻¹ B* X + Q = 0."""
    a, b, q, r = as_matrix("A", A), as_matrix("B", B), as_matrix("Q", Q), as_matrix("R", R)
    require_square("A", a)
    states, inputs = a.shape[0], b.shape[1]
    require_shape("B", b, (states, inputs), "one row for each row of A")
    require_shape("Q", q, (states, states), "like A")
    require_shape("R", r, (inputs, inputs), "one row and column for each column of B")
    require_finite(A=a, B=b, Q=q, R=r)
    X = _riccati(*on_device(a, b, q, r))
    if has_failed(X):
        raise InputError("The Riccati equation has no stabilising solution.")
    return X


@jax.jit
def _riccati(A: Array, B: Array, Q: Array, R: Array) -> Square:
    if A.size == 0:
        return Q
    return _stabilising(A, hermitian_part(B @ jnp.linalg.solve(R, adjoint(B))), hermitian_part(Q))


def _hamiltonian(A: Square, G: Square, Q: Square) -> Array:
    return jnp.block([[A, -G], [-Q, -adjoint(A)]])


def _sign(H: Array) -> Array:
    identity = jnp.eye(H.shape[0], dtype=H.dtype)

    def step(state: tuple) -> tuple:
        Z, _, count = state
        factors = lu_factor(Z)
        scale = jnp.exp(jnp.mean(jnp.log(jnp.abs(jnp.diag(factors[0])))))
        new = (Z / scale + scale * lu_solve(factors, identity)) / 2
        return new, largest(new - Z) / largest(new), count + 1

    return lax.while_loop(lambda s: (s[1] > 1e-9) & (s[2] < MAX_SIGN_STEPS), step, (H, jnp.inf, 0))[0]


@jax.custom_jvp
def _stabilising(A: Square, G: Square, Q: Square) -> Square:
    n = A.shape[0]
    scales = balancing_scales(_hamiltonian(A, G, Q))
    d = nearest_power_of_two(jnp.sqrt(scales[:n] / scales[n:]))
    outer = d * d[:, None]
    A, G, Q = A * d / d[:, None], G / outer, Q * outer
    W = _sign(_hamiltonian(A, G, Q)) + jnp.eye(2 * n)
    basis, triangle = jnp.linalg.qr(W[:, n:])
    X = hermitian_part(-solve_triangular(triangle, adjoint(basis) @ W[:, :n]))

    def step(state: tuple) -> tuple:
        X, _, count = state
        residual = adjoint(A) @ X + X @ A - X @ G @ X + Q
        correction = hermitian_part(stable_lyapunov(adjoint(A - G @ X), residual))
        return X + correction, largest(correction), count + 1

    X, change, _ = lax.while_loop(
        lambda s: (s[1] > 1e-12 * largest(s[0])) & (s[2] < MAX_NEWTON_STEPS), step, (X, jnp.inf, 0)
    )
    return jnp.where(change <= 1e-6 * largest(X), X / outer, jnp.nan)


@_stabilising.defjvp
def _stabilising_jvp(primals: tuple, tangents: tuple) -> tuple[Square, Square]:
    (A, G, _), (dA, dG, dQ) = primals, tangents
    X = _stabilising(*primals)
    return X, stable_lyapunov(adjoint(A - G @ X), adjoint(dA) @ X + X @ dA - X @ dG @ X + dQ)
