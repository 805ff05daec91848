"""The Lyapunov equation for any A, with iterative refinement and an estimate of the error."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Inexact

from qjax._checks import InputError
from qjax._jax.platform import by_platform
from qjax.linalg.balancing import balancing_scales
from qjax.linalg.basics import EPSILON, Square, adjoint, all_finite, in_any_lane, largest
from qjax.linalg.compensated import sum_of_products
from qjax.linalg.doubling import stable_lyapunov
from qjax.linalg.inputs import (
    as_matrix,
    has_failed,
    on_device,
    require_finite,
    require_shape,
    require_square,
)
from qjax.linalg.spectrum import ROUNDING_MARGIN, complex_schur

MAX_REFINEMENTS = 10
# A correction this small leaves only rounding, since the next would be smaller by the same factor again.
SETTLED = 1e-12
ACCEPTED_ERROR = 1e-6
DOUBLING_ERROR = 1e-12


def lyapunov(A: Inexact[ArrayLike, "n n"], Q: Inexact[ArrayLike, "n n"]) -> Inexact[Array, "n n"]:
    """X with A X + X A* + Q = 0.

    A and Q may be real or complex, and Q need not be Hermitian. A may be unstable as long as the solution
    is unique: no eigenvalue may be the mirror image of one in the imaginary axis. The cost is cubic, and
    there are derivatives of every order.

    Raises:
        InputError: if there is no unique solution, or rounding leaves fewer than six of its digits.
            Under `jit` or `vmap` the result is NaN instead.
    """
    a, q = as_matrix("A", A), as_matrix("Q", Q)
    require_square("A", a)
    require_shape("Q", q, a.shape, "like A")
    require_finite(A=a, Q=q)
    X = lyapunov_or_nan(*on_device(a, q))
    if has_failed(X):
        raise InputError(
            "A X + X A* + Q = 0 has no unique solution to working precision: A has an eigenvalue on the "
            "imaginary axis or a pair mirrored in it, or is too close to such a matrix."
        )
    return X


@jax.jit
def lyapunov_or_nan(A: Square, Q: Square) -> Square:
    """`lyapunov` without its checks, for arrays of one type."""
    if A.size == 0:
        return Q
    d = balancing_scales(A)
    outer = d * d[:, None]
    A = A * (d / d[:, None])
    fixed = lax.stop_gradient(A)
    return outer * lax.custom_linear_solve(
        lambda X: -_flow(A, X),
        Q / outer,
        solve=lambda _, right: _solve(fixed, right),
        transpose_solve=lambda _, right: _solve(fixed.T, right),
    )


def _solve(A: Square, Q: Square) -> Square:
    return by_platform((A, Q), Q, cpu=_by_schur_form, default=_by_doubling_if_exact)


def _by_doubling_if_exact(pair: tuple[Square, Square]) -> Square:
    """On an accelerator a Schur form takes many small steps, so it is kept for the cases that need it."""
    A, Q = pair
    X = stable_lyapunov(A, Q)
    # The residual can round to zero by chance, so the drift is asked for too.
    forcings = jnp.stack([_flow(A, X) + Q, _flow(_rounding(A), X)])
    correction, drift = jax.vmap(stable_lyapunov, (None, 0))(A, forcings)
    sizes = jnp.sqrt(jnp.abs(jnp.diag(X)))
    exact = jnp.all(jnp.abs(correction) <= DOUBLING_ERROR * jnp.maximum(jnp.abs(X), jnp.outer(sizes, sizes)))
    exact &= largest(drift) <= ACCEPTED_ERROR * largest(X)
    return lax.cond(in_any_lane(~exact), _by_schur_form, lambda _: X + correction, pair)


def _flow(A: Square, X: Square) -> Square:
    return A @ X + X @ adjoint(A)


def _rounding(A: Square) -> Square:
    """Errors in A. Any pattern will do, as long as it has no structure."""
    return EPSILON * A * jnp.cos(jnp.arange(A.size, dtype=float) ** 2).reshape(A.shape)


def _by_schur_form(pair: tuple[Square, Square]) -> Square:
    """Correct X until it settles, and estimate beside each correction what rounding in A does to X."""
    A, Q = pair
    solver = jax.vmap(_bartels_stewart(A))

    def unsettled(state: tuple) -> Array:
        X, change, _, count = state
        return (change > SETTLED * largest(X)) & (count < MAX_REFINEMENTS)

    def correct(state: tuple) -> tuple:
        X, _, _, count = state
        # When A is far from normal, the rounding of a plain residual would add more error than it removes.
        residual = sum_of_products(Q, jnp.hstack([A, X]), jnp.vstack([X, adjoint(A)]))
        correction, drift = solver(jnp.stack([residual, _flow(_rounding(A), X)]))
        return X + correction, largest(correction), largest(drift), count + 1

    X, change, drift, _ = lax.while_loop(unsettled, correct, (jnp.zeros_like(Q), jnp.inf, jnp.inf, 0))
    return jnp.where(all_finite(X) & (change + drift <= ACCEPTED_ERROR * largest(X)), X, jnp.nan)


def _bartels_stewart(A: Square) -> Callable[[Square], Square]:
    """A solver for any constant term. In the Schur basis, each column of X needs only those after it."""
    T, U = complex_schur(A)
    n, poles = A.shape[0], jnp.diag(T)
    mirrored = jnp.any(jnp.abs(poles[:, None] + poles.conj()) <= ROUNDING_MARGIN * jnp.abs(poles))

    def solver(Q: Square) -> Square:
        def find_column(step: Array, X: Array) -> Array:
            k = n - 1 - step
            column = solve_triangular(T + poles[k].conj() * jnp.eye(n), -right[:, k] - X @ T[k].conj())
            return X.at[:, k].set(column)

        right = adjoint(U) @ Q @ U
        X = U @ lax.fori_loop(0, n, find_column, jnp.zeros_like(T)) @ adjoint(U)
        return jnp.where(mirrored, jnp.nan, X if jnp.iscomplexobj(Q) else X.real)

    return solver
