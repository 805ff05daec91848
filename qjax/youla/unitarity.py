"""The condition on Q for K to be (J,J)-unitary."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from qjax._checks import InputError
from qjax.linalg import lyapunov, symplectic_form
from qjax.systems import StateSpace, conjugate, frequency_response
from qjax.youla.controller import right_fraction
from qjax.youla.factors import CoprimeFactors, blocks


def signature(width: int) -> Float[np.ndarray, "2w 2w"]:
    """J_T = diag(J, -J), with which K = X Y⁻¹ is (J,J)-unitary when [X; Y]~ J_T [X; Y] = 0."""
    return np.kron(np.diag([1.0, -1.0]), symplectic_form(width))


def _width(factors: CoprimeFactors) -> int:
    outputs, inputs = factors.P22.D.shape
    if outputs != inputs or inputs % 2:
        raise InputError(f"A coherent controller needs a square P22 of even size, not {outputs} by {inputs}.")
    return inputs


def constraint_terms(
    factors: CoprimeFactors, dual: bool = False
) -> tuple[StateSpace, StateSpace, StateSpace]:
    """(Φ, Λ, Π) of the constraint Φ + Q~Λ - Λ~Q + Q~ΠQ = 0.

    Φ = U~JU - V~JV, Λ = M~JU - N~JV and Π = M~JM - N~JN. The paper prints +Λ~Q, but J is skew.

    With `dual`, Φ = ÛJÛ~ - V̂JV̂~, Λ = ÛJM̂~ - V̂JN̂~ and Π = M̂JM̂~ - N̂JN̂~, and the constraint is
    Φ + ΛQ~ - QΛ~ + QΠQ~ = 0.
    """
    width = _width(factors)
    form = StateSpace.static(signature(width))
    if dual:
        minus_phi, lam, _, minus_pi = blocks(factors.left @ form @ conjugate(factors.left), width, width)
        return -minus_phi, lam, -minus_pi
    pi, lam, _, phi = blocks(conjugate(factors.right) @ form @ factors.right, width, width)
    return phi, lam, pi


def constraint(
    factors: CoprimeFactors, Q: StateSpace, omega: Float[Array, " f"], dual: bool = False
) -> Complex[Array, "f u u"]:
    """The left side of the constraint of `constraint_terms` at s = iω: zero when K is (J,J)-unitary."""
    phi, lam, pi = (frequency_response(term, omega) for term in constraint_terms(factors, dual))
    q = frequency_response(Q, omega)
    q = q.conj().mT if dual else q
    cross = lam @ q if dual else q.conj().mT @ lam
    return phi + cross - cross.conj().mT + q.conj().mT @ pi @ q


def exact_constraint(factors: CoprimeFactors, Q: StateSpace) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The constraint with no grid (Appendix E): two numbers that both vanish when K is (J,J)-unitary.

    With (A, B, C, D) realising [X; Y] and Θ A + AᵀΘ + Cᵀ J_T C = 0, they are the norm of Dᵀ J_T D and the
    H2 norm of (A, B, BᵀΘ + Dᵀ J_T C, 0), the constraint's stable part. The second is the root of a
    Gramian form, so its rounding error is about 1e-8 of the terms that cancel in it.
    """
    form, graph = signature(_width(factors)), right_fraction(factors, Q)
    theta = lyapunov(graph.A.T, graph.C.T @ form @ graph.C)
    output = graph.B.T @ theta + graph.D.T @ form @ graph.C
    energy = jnp.trace(output @ lyapunov(graph.A, graph.B @ graph.B.T) @ output.T)
    return jnp.linalg.norm(graph.D.T @ form @ graph.D), jnp.sqrt(jnp.abs(energy))
