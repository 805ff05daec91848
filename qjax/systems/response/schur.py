"""The frequency response from one Schur form: quadratic in the states at each frequency, for any A.

Complex arrays are held as real ones, with the real and imaginary parts of each row next to each other.
Every product is then a real one over all frequencies at once, which XLA does several times faster.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, Inexact

from qjax.linalg.basics import in_any_lane, largest, squared_modulus
from qjax.linalg.spectrum import complex_schur
from qjax.systems.response.grid import Frequencies, Response, in_chunks
from qjax.systems.statespace import StateSpace

Signals = Float[Array, "rows 2 inputs frequencies"]

# A change of basis spreads rounding errors over all states. These are the largest ratios of terms to their
# sum, and of A to a pole's distance from the grid, at which that still leaves about ten digits.
MAX_CANCELLATION = 1e4
MAX_STIFFNESS = 1e6

# Back substitution reads its work array once for each state, so that array should stay in the cache.
CHUNK_BYTES = 2**21


@jax.jit(static_argnames="refine")
def schur_response(system: StateSpace, omega: Frequencies, refine: bool = False) -> Response:
    """G(iω). With `refine`, one step of iterative refinement follows where digits were lost."""
    kernel = functools.partial(_response, system, *complex_schur(system.A), refine)
    return in_chunks(kernel, omega, system.B.size, CHUNK_BYTES)


def _response(system: StateSpace, T: Array, U: Array, refine: bool, omega: Frequencies) -> Response:
    basis = _real_form(U)
    poles = jnp.diag(T)
    gaps = 1j * lax.stop_gradient(omega) - poles[:, None]
    inverse_gaps = gaps.conj() / squared_modulus(gaps)
    solve = _triangular_solver(T, inverse_gaps)
    # Reversing the states makes the adjoint upper triangular too.
    solve_adjoint = _triangular_solver(T[::-1, ::-1].T.conj(), inverse_gaps[::-1].conj())

    A, C = _real_form(system.A), _real_form(system.C) @ basis
    B = jnp.stack([system.B.real, system.B.imag], axis=1)[..., None]
    X = lax.custom_linear_solve(
        lambda X: _shifted(basis.T @ A @ basis, omega, X),
        jnp.broadcast_to(_apply(basis.T, B), (system.states, 2, system.inputs, omega.size)),
        solve=lambda _, right: solve(right),
        transpose_solve=lambda _, right: solve_adjoint(right[::-1])[::-1],
    )
    Y = _apply(C, X)
    if refine:

        def correction(A: Array, B: Array, C: Array, X: Signals, omega: Frequencies) -> Signals:
            residual = B - _shifted(A, omega, _apply(basis, X))
            return _apply(C, solve(_apply(basis.T, residual)))

        size = _energy(Y) + squared_modulus(system.D).sum()
        cancels = jnp.any(largest(C) ** 2 * _energy(X) > MAX_CANCELLATION**2 * size)
        stiff = largest(A) ** 2 > MAX_STIFFNESS**2 * squared_modulus(gaps).min()
        operands = lax.stop_gradient((A, B, C, X, omega))
        Y += lax.cond(in_any_lane(cancels | stiff), correction, lambda *_: jnp.zeros(Y.shape), *operands)
    return lax.complex(Y[:, 0], Y[:, 1]).transpose(2, 0, 1) + system.D


def _real_form(M: Inexact[Array, "m n"]) -> Float[Array, "2*m 2*n"]:
    """M with each entry x + iy written as [[x, -y], [y, x]]."""
    rows = jnp.stack([M.real, -M.imag], axis=-1), jnp.stack([M.imag, M.real], axis=-1)
    return jnp.stack(rows, axis=1).reshape(2 * M.shape[0], 2 * M.shape[1])


def _apply(M: Float[Array, "2*m 2*n"], X: Signals) -> Signals:
    return (M @ X.reshape(M.shape[1], -1)).reshape(-1, *X.shape[1:])


def _shifted(M: Float[Array, "2*n 2*n"], omega: Frequencies, X: Signals) -> Signals:
    """(iω - M) X."""
    return X[:, ::-1] * (jnp.array([-1.0, 1.0])[:, None, None] * omega) - _apply(M, X)


def _energy(X: Signals) -> Frequencies:
    return jnp.sum(X.reshape(-1, X.shape[-1]) ** 2, axis=0)


def _triangular_solver(
    T: Complex[Array, "n n"], inverse_gaps: Complex[Array, "n frequencies"]
) -> Callable[[Signals], Signals]:
    """Back substitution in (iω - T) X = right, in place: row k needs only the finished rows below it."""
    n = T.shape[0]

    def solve(right: Signals) -> Signals:
        # With a unit diagonal, one product also picks up row k of the right-hand side.
        rows = _real_form(jnp.triu(T, 1) + jnp.eye(n)).reshape(n, 2, 2 * n)

        def substitute(X: Signals, step: tuple[Array, ...]) -> tuple[Signals, None]:
            k, row, real, imag = step
            total = _apply(row, X)
            x = total * real + total[:, ::-1] * (jnp.array([-1.0, 1.0])[:, None, None] * imag)
            return lax.dynamic_update_slice_in_dim(X, x, k, 0, allow_negative_indices=False), None

        steps = (jnp.arange(n), rows, inverse_gaps.real, inverse_gaps.imag)
        return lax.scan(substitute, right, steps, reverse=True)[0]

    return solve
