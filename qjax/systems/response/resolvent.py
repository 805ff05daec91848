"""The frequency response for inner loops: no checks, no eigenvectors, and derivatives of every order."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve

from qjax.systems.foreign import refusing_foreign
from qjax.systems.response.grid import Frequencies, Response
from qjax.systems.response.schur import schur_response
from qjax.systems.statespace import StateSpace

# One Schur form costs about as much as this many LU factorisations.
FEWEST_FREQUENCIES_FOR_SCHUR = 32


@refusing_foreign
@jax.jit
def resolvent_response(system: StateSpace, omega: Frequencies) -> Response:
    """G(iω) = C (iωI - A)⁻¹ B + D at finite frequencies, for any A.

    The form for inner loops: it checks nothing and compiles quickly. Unlike `frequency_response` it does
    not scale the states, so `balance` a badly scaled system first.
    """
    omega = omega.astype(float)
    if omega.size < FEWEST_FREQUENCIES_FOR_SCHUR or system.B.size == 0 or system.C.size == 0:
        return lu_response(system, omega)
    return lax.platform_dependent(system, omega, cpu=schur_response, default=lu_response)


@jax.jit
def lu_response(system: StateSpace, omega: Frequencies) -> Response:
    """G(iω) by one batched solve. It keeps the zeros and the grading of A, and runs on any device."""
    A, B, C, D = system.A, system.B, system.C, system.D
    if B.size == 0 or C.size == 0 or omega.size == 0:
        return jnp.broadcast_to(D.astype(complex), (omega.size, *D.shape))
    s = 1j * omega[:, None, None]
    factors = jax.vmap(lu_factor)(lax.stop_gradient(s * jnp.eye(system.states) - A))
    X = lax.custom_linear_solve(
        lambda X: s * X - jnp.einsum("ij,wjm->wim", A, X),
        jnp.broadcast_to(B.astype(complex), (omega.size, *B.shape)),
        solve=lambda _, right: jax.vmap(lu_solve)(factors, right),
        transpose_solve=lambda _, right: jax.vmap(lambda *pair: lu_solve(*pair, trans=1))(factors, right),
    )
    return jnp.einsum("pn,wnm->wpm", C, X) + D
