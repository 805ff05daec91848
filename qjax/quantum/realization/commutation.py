"""The commutation matrix Θ of a system in any state basis, and the change to a basis where it is J."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qjax.linalg import skew_factor, symplectic_form
from qjax.systems import StateSpace


@jax.jit
def in_canonical_basis(system: StateSpace) -> StateSpace:
    """The same transfer matrix in a basis where the fitted Θ is J, and NaN if that Θ is singular."""
    basis = skew_factor(fit_commutation_matrix(system))
    inverse = jnp.linalg.inv(basis)
    return StateSpace(inverse @ system.A @ basis, inverse @ system.B, system.C @ basis, system.D)


def fit_commutation_matrix(system: StateSpace) -> Float[Array, "n n"]:
    """The skew Θ that best meets AΘ + ΘAᵀ + BJBᵀ = 0 and CΘ + DJBᵀ = 0. The first alone can be singular."""
    A, B, C, D = system.A, system.B, system.C, system.D
    identity, J = np.eye(system.states), symplectic_form(system.inputs)
    units = np.array([np.outer(identity[i], identity[j]) for i in range(system.states) for j in range(i)])
    skews = units - units.mT
    # The first equation is a rate and the second its square root.
    rate = jnp.linalg.norm(A)
    size = jnp.where(rate > 0, rate, 1.0) ** 0.5

    def stacked(first: Array, second: Array) -> Array:
        return jnp.concatenate([first / size, second], axis=-2).reshape(*first.shape[:-2], -1)

    effects = stacked(A @ skews + skews @ A.T, C @ skews)
    wanted = -stacked(B @ J @ B.T, D @ J @ B.T)
    return jnp.tensordot(jnp.linalg.lstsq(effects.T, wanted)[0], skews, 1)
