"""From a nearly realizable K of high order to an exactly realizable one. Nothing here looks at the cost."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qjax.linalg import skew_factor, stable_lyapunov, symplectic_form
from qjax.problem.parameters import passive_part
from qjax.problem.statement import Problem
from qjax.quantum import oscillator, oscillator_parameters
from qjax.synthesis.basis import least_squeezed
from qjax.systems import StateSpace, lft


def round_to_realizable(problem: Problem, K: StateSpace, D: Float[Array, "2k 2k"]) -> StateSpace:
    """Truncate to the problem's modes, solve for Θ, move to Θ = J, read off (M, R) and rebuild."""
    if problem.modes == 0:
        return StateSpace.static(D)
    K = _truncate(problem.plant[-problem.width :, -problem.width :], K, 2 * problem.modes)
    basis = skew_factor(_commutation_matrix(K))
    inverse = jnp.linalg.inv(basis)
    _, M, R = oscillator_parameters(StateSpace(inverse @ K.A @ basis, inverse @ K.B, K.C @ basis, D))
    # B and C each give M, so take their mean.
    M = (M - symplectic_form(problem.width) @ D.T @ K.C @ basis / 2) / 2
    if problem.passive:  # a passive system is least squeezed in the bases that show it as passive
        M, R = map(passive_part, least_squeezed(M, R))
    return oscillator(D, M, R)


def _truncate(P22: StateSpace, K: StateSpace, order: int) -> StateSpace:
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
    loop, own = lft(watched, K), slice(P22.states, None)
    gramians = stable_lyapunov(loop.A, loop.B @ loop.B.T), stable_lyapunov(loop.A.T, loop.C.T @ loop.C)
    values, vectors = jnp.linalg.eigh(jnp.stack([gramian[own, own] for gramian in gramians]))
    reach, show = vectors * jnp.sqrt(jnp.maximum(values, 0.0))[:, None, :]
    U, hankel, Vt = jnp.linalg.svd(show.T @ reach)
    into, back = (
        (show @ U)[:, :order] / jnp.sqrt(hankel[:order]),
        (reach @ Vt.T)[:, :order] / jnp.sqrt(hankel[:order]),
    )
    return StateSpace(into.T @ K.A @ back, into.T @ K.B, K.C @ back, K.D)


def _commutation_matrix(K: StateSpace) -> Float[Array, "n n"]:
    """The skew Θ that best meets AΘ + ΘAᵀ + BJBᵀ = 0 and CΘ + DJBᵀ = 0. The first alone can be singular."""
    identity, J = np.eye(K.states), symplectic_form(K.inputs)
    units = np.array([np.outer(identity[i], identity[j]) for i in range(K.states) for j in range(i)])
    skews, size = units - units.mT, jnp.linalg.norm(K.A) ** 0.5

    def stacked(first: Array, second: Array) -> Array:
        return jnp.concatenate([first / size, second], axis=-2).reshape(*first.shape[:-2], -1)

    effects, wanted = (
        stacked(K.A @ skews + skews @ K.A.T, K.C @ skews),
        -stacked(K.B @ J @ K.B.T, K.D @ J @ K.B.T),
    )
    return jnp.tensordot(jnp.linalg.lstsq(effects.T, wanted)[0], skews, 1)
