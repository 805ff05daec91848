"""The continuous-time algebraic Riccati equation, by the matrix sign function and Newton's method."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve, solve_triangular
from jaxtyping import Array, ArrayLike, Inexact

from qjax._checks import InputError
from qjax.linalg.balancing import balancing_scales, nearest_power_of_two
from qjax.linalg.basics import Square, adjoint, all_finite, hermitian_part, largest
from qjax.linalg.doubling import stable_lyapunov
from qjax.linalg.inputs import (
    as_matrix,
    has_failed,
    on_device,
    require_finite,
    require_shape,
    require_square,
    require_symmetry,
)

MAX_SIGN_STEPS = 100
MAX_NEWTON_STEPS = 12
# Both iterations converge quadratically, so a step this small leaves only rounding.
SETTLED = 1e-10
ACCEPTED_ERROR = 1e-6


def riccati(
    A: Inexact[ArrayLike, "n n"],
    B: Inexact[ArrayLike, "n m"],
    Q: Inexact[ArrayLike, "n n"],
    R: Inexact[ArrayLike, "m m"],
) -> Inexact[Array, "n n"]:
    """X with A* X + X A - X B R⁻¹ B* X + Q = 0, such that A - B R⁻¹ B* X is Hurwitz.

    Q and R are Hermitian and may be indefinite; R is invertible. The cost is cubic, and there are
    derivatives of every order.

    Raises:
        InputError: if there is no stabilising solution, or rounding leaves fewer than six of its digits.
            Under `jit` or `vmap` the result is NaN instead.
    """
    a, b, q, r = as_matrix("A", A), as_matrix("B", B), as_matrix("Q", Q), as_matrix("R", R)
    require_square("A", a)
    states, inputs = a.shape[0], b.shape[1]
    require_shape("B", b, (states, inputs), "one row for each row of A")
    require_shape("Q", q, (states, states), "like A")
    require_shape("R", r, (inputs, inputs), "one row and column for each column of B")
    require_finite(A=a, B=b, Q=q, R=r)
    require_symmetry("Q", q, 1)
    require_symmetry("R", r, 1)
    X = _riccati(*on_device(a, b, q, r))
    if has_failed(X):
        raise InputError(
            "The Riccati equation has no stabilising solution to working precision. R must be invertible, "
            "B must reach every unstable mode of A, and Q must weigh every undamped one."
        )
    return X


@jax.jit
def _riccati(A: Square, B: Array, Q: Square, R: Array) -> Square:
    n = A.shape[0]
    if n == 0:
        return Q
    G, Q = hermitian_part(B @ jnp.linalg.solve(R, adjoint(B))), hermitian_part(Q)
    # Of all diagonal scalings, only diag(d, 1/d) keeps the matrix Hamiltonian.
    scales = balancing_scales(_hamiltonian(A, G, Q))
    d = nearest_power_of_two(jnp.sqrt(scales[:n] / scales[n:]))
    outer = d * d[:, None]
    return _stabilising(A * (d / d[:, None]), G / outer, Q * outer) / outer


def _hamiltonian(A: Square, G: Square, Q: Square) -> Array:
    return jnp.block([[A, -G], [-Q, -adjoint(A)]])


@jax.custom_jvp
def _stabilising(A: Square, G: Square, Q: Square) -> Square:
    """The columns of [I; X] span the stable subspace of the Hamiltonian H, the null space of sign(H) + I."""
    n = A.shape[0]
    projector = _sign(_hamiltonian(A, G, Q)) + jnp.eye(2 * n)
    basis, triangle = jnp.linalg.qr(projector[:, n:])
    X = -solve_triangular(triangle, adjoint(basis) @ projector[:, :n])
    return _newton(A, G, Q, hermitian_part(X))


@_stabilising.defjvp
def _stabilising_jvp(primals: tuple, tangents: tuple) -> tuple[Square, Square]:
    (A, G, _), (dA, dG, dQ) = primals, tangents
    X = _stabilising(*primals)
    return X, stable_lyapunov(adjoint(A - G @ X), adjoint(dA) @ X + X @ dA - X @ dG @ X + dQ)


def _sign(H: Square) -> Square:
    """Roberts' iteration, scaled by the determinant so that the time unit does not matter."""
    identity = jnp.eye(H.shape[0], dtype=H.dtype)

    def unsettled(state: tuple) -> Array:
        Z, change, count = state
        return (change > SETTLED * largest(Z)) & (count < MAX_SIGN_STEPS)

    def step(state: tuple) -> tuple:
        Z, _, count = state
        factors = lu_factor(Z)
        scale = jnp.exp(jnp.mean(jnp.log(jnp.abs(jnp.diag(factors[0])))))
        new = (Z / scale + scale * lu_solve(factors, identity)) / 2
        return new, largest(new - Z), count + 1

    return lax.while_loop(unsettled, step, (H, jnp.inf, 0))[0]


def _newton(A: Square, G: Square, Q: Square, X: Square) -> Square:
    """Polish X. A step is NaN unless X stabilises, and its size estimates the error of X."""

    def unsettled(state: tuple) -> Array:
        X, change, count = state
        return (change > SETTLED * largest(X)) & (count < MAX_NEWTON_STEPS)

    def step(state: tuple) -> tuple:
        X, _, count = state
        loop = A - G @ X
        correction = hermitian_part(stable_lyapunov(adjoint(loop), adjoint(A) @ X + X @ loop + Q))
        return X + correction, largest(correction), count + 1

    X, change, _ = lax.while_loop(unsettled, step, (X, jnp.inf, 0))
    return jnp.where(all_finite(X) & (change <= ACCEPTED_ERROR * largest(X)), X, jnp.nan)
