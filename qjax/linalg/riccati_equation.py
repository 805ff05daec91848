"""The continuous-time algebraic Riccati equation, by the matrix sign function and Newton's method."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve, solve_triangular
from jaxtyping import Array, ArrayLike, Inexact

from qjax._checks import InputError
from qjax.linalg.balancing import balancing_scales, nearest_power_of_two
from qjax.linalg.basics import Square, adjoint, all_finite, hermitian_part, largest
from qjax.linalg.compensated import sum_of_products
from qjax.linalg.doubling import stable_lyapunov
from qjax.linalg.inputs import (
    as_input_matrix,
    as_matrix,
    has_failed,
    on_device,
    require_finite,
    require_shape,
    require_square,
    require_symmetry,
)

MAX_SIGN_STEPS = 100
MAX_NEWTON_STEPS = 16
# Each retry starts from a gain ten times too high, which costs Newton's method three or four more steps.
MAX_ATTEMPTS = 4
DEARER_CONTROL = 100.0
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
    a, q, r = as_matrix("A", A), as_matrix("Q", Q), as_matrix("R", R)
    b = as_input_matrix("B", B, len(a))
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
    Q, R = hermitian_part(Q), hermitian_part(R)
    # Of all diagonal scalings, only diag(d, 1/d) keeps the matrix Hamiltonian.
    scales = balancing_scales(_hamiltonian(A, B, Q, R))
    d = nearest_power_of_two(jnp.sqrt(scales[:n] / scales[n:]))
    outer = d * d[:, None]
    return _stabilising(A * (d / d[:, None]), B / d[:, None], Q * outer, R) / outer


def _hamiltonian(A: Square, B: Array, Q: Square, R: Array) -> Array:
    G = hermitian_part(B @ jnp.linalg.solve(R, adjoint(B)))
    return jnp.block([[A, -G], [-Q, -adjoint(A)]])


@jax.custom_jvp
def _stabilising(A: Square, B: Array, Q: Square, R: Array) -> Square:
    """Newton's method from the sign function's answer, or if that fails from one for dearer control.

    When R is tiny, rounding in B R⁻¹ B* swamps A. A larger R still gives a stabilising start.
    """

    def attempt(state: tuple) -> tuple:
        _, count = state
        return _newton(A, B, Q, R, _by_sign_function(A, B, Q, R * DEARER_CONTROL**count)), count + 1

    start = (jnp.full_like(Q, jnp.nan), 0)
    return lax.while_loop(lambda state: ~all_finite(state[0]) & (state[1] < MAX_ATTEMPTS), attempt, start)[0]


@_stabilising.defjvp
def _stabilising_jvp(primals: tuple, tangents: tuple) -> tuple[Square, Square]:
    (A, B, _, R), (dA, dB, dQ, dR) = primals, tangents
    X = _stabilising(*primals)
    gain = jnp.linalg.solve(R, adjoint(B) @ X)
    moved = X @ (dA - dB @ gain)
    return X, stable_lyapunov(adjoint(A - B @ gain), moved + adjoint(moved) + adjoint(gain) @ dR @ gain + dQ)


def _by_sign_function(A: Square, B: Array, Q: Square, R: Array) -> Square:
    """The columns of [I; X] span the stable subspace of the Hamiltonian H, the null space of sign(H) + I."""
    n = A.shape[0]
    projector = _sign(_hamiltonian(A, B, Q, R)) + jnp.eye(2 * n)
    basis, triangle = jnp.linalg.qr(projector[:, n:])
    return hermitian_part(-solve_triangular(triangle, adjoint(basis) @ projector[:, :n]))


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


def _newton(A: Square, B: Array, Q: Square, R: Array, X: Square) -> Square:
    """Polish X. A step is NaN unless X stabilises, and its size estimates the error of X."""

    def unsettled(state: tuple) -> Array:
        X, change, count = state
        return (change > SETTLED * largest(X)) & (count < MAX_NEWTON_STEPS)

    def step(state: tuple) -> tuple:
        X, _, count = state
        # With cheap control X B is the small difference of large terms, which X (B R⁻¹ B*) X would lose.
        XB = X @ B
        gain = jnp.linalg.solve(R, adjoint(XB))
        residual = sum_of_products(Q, jnp.hstack([adjoint(A), X, -XB]), jnp.vstack([X, A, gain]))
        correction = hermitian_part(stable_lyapunov(adjoint(A - B @ gain), residual))
        return X + correction, largest(correction), count + 1

    X, change, _ = lax.while_loop(unsettled, step, (X, jnp.inf, 0))
    return jnp.where(all_finite(X) & (change <= ACCEPTED_ERROR * largest(X)), X, jnp.nan)
