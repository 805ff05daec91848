"""Open quantum harmonic oscillators from their parameters (D, M, R), and back."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError, is_concrete, require_x64
from qjax.linalg import symplectic_form
from qjax.quantum.values import array_module
from qjax.systems import StateSpace
from qjax.systems.statespace import require_system

Parameters = tuple[Float[Array, "p m"], Float[Array, "m n"], Float[Array, "n n"]]


def oscillator(
    D: Float[ArrayLike, "p m"],
    M: Float[ArrayLike, "m n"],
    R: Float[ArrayLike, "n n"],
    theta: Float[ArrayLike, "n n"] | None = None,
) -> StateSpace:
    """The system A = 2Θ(R + MᵀJM), B = 2ΘMᵀ, C = 2DJM, D.

    It is physically realizable for any M and R, provided that D is orthogonal and symplectic.

    Args:
        D: the feedthrough, a network of beam splitters and phase shifters.
        M: the coupling to the fields, L = M x.
        R: the Hamiltonian H = ½ xᵀ R x, to which only the symmetric part of R contributes.
        theta: the non-singular skew matrix in [x, xᵀ] = 2iΘ; J by default.
    """
    require_x64()
    xp = array_module(D, M, R, theta)
    return _oscillator(xp.asarray(D), xp.asarray(M), xp.asarray(R), theta)


def _oscillator(D: Any, M: Any, R: Any, theta: Any) -> StateSpace:
    if D.ndim != 2 or M.ndim != 2 or D.shape[1] != M.shape[0] or R.shape != (M.shape[1],) * 2:
        raise InputError(
            f"D, M and R must have shapes (p, m), (m, n) and (n, n), not {D.shape}, {M.shape} and {R.shape}."
        )
    require_quadratures(len(R), len(M), len(D), any(map(jnp.iscomplexobj, (D, M, R))))
    theta, J = commutation_matrix(theta, len(R)), symplectic_form(len(M))
    return StateSpace(theta @ (R + R.T + 2 * M.T @ J @ M), 2 * theta @ M.T, 2 * D @ J @ M, D)


def oscillator_parameters(system: StateSpace, theta: Float[ArrayLike, "n n"] | None = None) -> Parameters:
    """The (D, M, R) of a realizable system: M = −½ BᵀΘ⁻¹, and R is the symmetric part of ½ Θ⁻¹A.

    Nothing checks that `system` is realizable, so `oscillator(*oscillator_parameters(system))` rounds a
    nearly realizable system to an exact one.
    """
    require_quadrature_system(system)
    AB = jnp.hstack([system.A, system.B]) / 2
    if theta is None:
        solved = symplectic_form(system.states).T @ AB
    else:
        solved = jnp.linalg.solve(commutation_matrix(theta, system.states), AB)
    R, M = solved[:, : system.states], solved[:, system.states :].T
    return system.D, M, (R + R.T) / 2


def commutation_matrix(theta: Float[ArrayLike, "n n"] | None, states: int) -> Any:
    """`theta`, checked as far as it can be read, or J when it is None."""
    if theta is None:
        return symplectic_form(states)
    skew = array_module(theta).asarray(theta)
    if skew.shape != (states, states) or jnp.iscomplexobj(skew):
        raise InputError(f"theta must be real of shape {(states, states)}, not {skew.dtype} {skew.shape}.")
    if states and is_concrete(skew):
        if not np.linalg.norm(skew + skew.T) <= 1e-9 * np.linalg.norm(skew):
            raise InputError("theta must be finite and skew-symmetric, as in [x, xᵀ] = 2i theta.")
        if np.linalg.matrix_rank(skew) < states:
            raise InputError("theta is singular. Every variable needs a conjugate; drop the classical ones.")
    return skew.astype(float)


def require_quadrature_system(system: StateSpace, name: str = "system") -> None:
    require_system(name, system, batch=True)
    is_complex = any(map(jnp.iscomplexobj, (system.A, system.B, system.C, system.D)))
    require_quadratures(system.states, system.inputs, system.outputs, is_complex)


def require_quadratures(states: int, inputs: int, outputs: int, is_complex: bool = False) -> None:
    if is_complex:
        raise InputError(
            "A quantum system must be real, in quadratures (q1, p1, q2, p2, ...). Convert "
            "annihilation-creation matrices with qjax.quantum.from_annihilation."
        )
    if states % 2 or inputs % 2 or outputs % 2:
        raise InputError(
            "Every mode and field has two quadratures, so a quantum system needs even numbers of states, "
            f"inputs and outputs, not {states}, {inputs} and {outputs}."
        )
