"""From a nearly realizable K of high order to an exactly realizable one. Nothing here looks at the cost."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qjax.linalg import stable_lyapunov, symplectic_form
from qjax.problem.parameters import passive_part
from qjax.problem.statement import Problem
from qjax.quantum import oscillator, oscillator_parameters
from qjax.quantum.realization.commutation import in_canonical_basis
from qjax.synthesis.basis import least_squeezed
from qjax.systems import StateSpace, lft


def round_to_realizable(problem: Problem, K: StateSpace, D: Float[Array, "2k 2k"]) -> StateSpace:
    """Truncate to the problem's modes, solve for Θ, move to Θ = J, read off (M, R) and rebuild."""
    if problem.modes == 0:
        return StateSpace.static(D)
    K = in_canonical_basis(balanced(problem.plant[-problem.width :, -problem.width :], K, 2 * problem.modes))
    _, M, R = oscillator_parameters(K)
    # B and C each give M, so take their mean.
    M = (M - symplectic_form(problem.width) @ D.T @ K.C / 2) / 2
    if problem.passive:  # a passive system is least squeezed in the bases that show it as passive
        M, R = map(passive_part, least_squeezed(M, R))
    return oscillator(D, M, R)


def balanced(P22: StateSpace, K: StateSpace, order: int) -> StateSpace:
    """Balanced truncation by K's blocks of the loop's Gramians, which an unstable K has too."""
    B, C, D, identity = P22.B, P22.C, P22.D, jnp.eye(P22.inputs)
    zero = 0 * identity
    # Noise enters at both ends of K, and both ends are watched.
    watched = StateSpace(
        P22.A,
        jnp.hstack([jnp.zeros_like(B), B, B]),
        jnp.vstack([C, jnp.zeros_like(C), C]),
        jnp.block([[identity, D, D], [zero, zero, identity], [identity, D, D]]),
    )
    loop, own = lft(watched, jax.lax.stop_gradient(K)), slice(P22.states, None)
    gramians = stable_lyapunov(loop.A, loop.B @ loop.B.T), stable_lyapunov(loop.A.T, loop.C.T @ loop.C)
    values, vectors = jnp.linalg.eigh(jnp.stack([gramian[own, own] for gramian in gramians]))
    reach, show = vectors * jnp.sqrt(jnp.maximum(values, 0.0))[:, None, :]
    U, hankel, Vt = jnp.linalg.svd(show.T @ reach)
    into, back = (
        (show @ U)[:, :order] / jnp.sqrt(hankel[:order]),
        (reach @ Vt.T)[:, :order] / jnp.sqrt(hankel[:order]),
    )
    return StateSpace(into.T @ K.A @ back, into.T @ K.B, K.C @ back, K.D)
