"""The oscillator that a plant and a controller form together (the paper's Appendix A)."""

import jax.numpy as jnp
from jax.scipy.linalg import block_diag

from qjax._checks import InputError, is_concrete
from qjax.linalg import symplectic_form
from qjax.quantum.oscillator import Parameters, oscillator


def closed_loop_parameters(plant: Parameters, controller: Parameters) -> Parameters:
    """The (D, M, R) of `lft(plant, controller)`, from the (D, M, R) of each.

    The result holds for any commutation matrices Θ₁ and Θ₂, with Θ = diag(Θ₁, Θ₂) for the loop. The
    block that the paper prints as R̂₁₂ is the (2, 1) block, and is used as that here.
    """
    (D1, M1, R1), (D2, M2, R2) = map(jnp.asarray, plant), map(jnp.asarray, controller)
    P, K = oscillator(D1, M1, R1), oscillator(D2, M2, R2)
    if P.inputs != P.outputs or K.inputs != K.outputs or K.inputs > P.inputs:
        raise InputError(
            f"Each D must be square, and the plant's {D1.shape} no smaller than the controller's {D2.shape}."
        )
    free = P.inputs - K.inputs
    D11, D12, D21, D22 = D1[:free, :free], D1[:free, free:], D1[free:, :free], D1[free:, free:]
    M11, M12 = M1[:free], M1[free:]
    J_free, J = symplectic_form(free), symplectic_form(K.inputs)

    loop = jnp.linalg.solve(jnp.eye(K.inputs) - D2 @ D22, D2)  # Δ D₂
    if is_concrete(loop) and not jnp.isfinite(loop).all():
        raise InputError("The loop is ill-posed: I − D₂ D₂₂ is singular. Change the controller's D.")
    returned = jnp.eye(K.inputs) + D22 @ loop
    # Θ⁻¹B = 2Mᵀ, so Θ drops out of every block.
    emitted = D21 @ J_free @ M11 + D22 @ J @ M12
    half_11 = M12.T @ loop @ emitted
    half_22 = M2.T @ D22 @ loop @ J @ M2
    R21 = M2.T @ (returned @ emitted - J @ loop.T @ M12)

    D = D11 + D12 @ loop @ D21
    M = jnp.hstack([M11 + (loop @ D21).T @ M12, (returned @ D21).T @ M2])
    R = block_diag(R1, R2) + jnp.block([[half_11 + half_11.T, R21.T], [R21, half_22 + half_22.T]])
    return D, M, R
