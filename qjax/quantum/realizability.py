"""Whether a system is physically realizable, tested in state space and in frequency."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from qjax._checks import require_x64
from qjax._display import Shown, fields_text
from qjax.linalg import eigenvalues, skew_factor, symplectic_form
from qjax.quantum.oscillator import commutation_matrix, require_quadrature_system, require_quadratures
from qjax.systems import StateSpace, frequency_response
from qjax.systems.statespace import require_system

TOLERANCE = 1e-9

_CONDITIONS = {
    "commutation": "A Θ + Θ Aᵀ + B J Bᵀ = 0, the commutation relations are preserved",
    "non_demolition": "C Θ + D J Bᵀ = 0, the outputs commute with later states",
    "jj_unitary": "G(iω) J G(iω)* = J, the outputs are canonical fields",
    "orthogonal": "D Dᵀ = I, the feedthrough neither squeezes nor amplifies",
    "symplectic": "D J Dᵀ = J, the feedthrough preserves the fields' commutators",
}


class Realizability(Shown):
    """The relative residual of each realizability condition. Print it to see which fail.

    Attributes:
        residuals: by the condition's name.
        passive_residual: zero when the system also treats q and p alike, so needs no squeezing or gain.
        tolerance: the largest residual that passes.
    """

    residuals: dict[str, Float[Array, ""]]
    passive_residual: Float[Array, ""]
    tolerance: float = eqx.field(static=True)

    @property
    def residual(self) -> Float[Array, ""]:
        """The worst residual."""
        return jnp.stack(list(self.residuals.values())).max(axis=0)

    @property
    def ok(self) -> Bool[Array, ""]:
        return self.residual <= self.tolerance

    @property
    def passive(self) -> Bool[Array, ""]:
        return self.ok & (self.passive_residual <= self.tolerance)

    def __bool__(self) -> bool:
        return bool(self.ok)

    def _in_words(self) -> str | None:
        if self.passive_residual.ndim:
            return f"{int(self.ok.sum())} of {self.ok.size} are physically realizable.\n{fields_text(self)}"
        kind = "passive" if self.passive else "active"
        lines = [f"Physically realizable, {kind}." if self.ok else "Not physically realizable."]
        for name, meaning in _CONDITIONS.items():
            if name in self.residuals:
                residual = float(self.residuals[name])
                verdict = "holds" if residual <= self.tolerance else "FAILS"
                lines.append(f"  {verdict}  {residual:7.1e}  {meaning}")
        return "\n".join(lines)


def check_realizable(
    system: StateSpace, theta: Float[ArrayLike, "n n"] | None = None, *, tolerance: float = TOLERANCE
) -> Realizability:
    """Test AΘ + ΘAᵀ + BJBᵀ = 0, CΘ + DJBᵀ = 0 and D(I + iJ)Dᵀ = I + iJ, for Θ = J by default.

    The system may have fewer outputs than inputs. The residuals do not depend on the unit of time.
    Passivity is that of this state basis, or with `theta` that of the basis `skew_factor(theta)` gives.
    """
    require_x64()
    require_quadrature_system(system)
    if theta is None or system.states == 0:
        return _in_state_space(system, None, tolerance)
    return _in_state_space(system, commutation_matrix(theta, system.states), tolerance)


def check_realizable_response(
    system: StateSpace, omega: Float[ArrayLike, " w"] | None = None, *, tolerance: float = TOLERANCE
) -> Realizability:
    """Test G(iω) J G(iω)* = J with G(∞) orthogonal, which needs no Θ and holds in any state basis.

    Args:
        system: a real system whose inputs and outputs are quadratures.
        omega: angular frequencies; by default, a few round every pole.
        tolerance: the largest relative residual that passes.
    """
    require_x64()
    require_system("system", system)
    require_quadratures(0, system.inputs, system.outputs, any(map(jnp.iscomplexobj, jax.tree.leaves(system))))
    omega = _near_poles(system.A) if omega is None else omega
    return _in_frequency(frequency_response(system, omega), system.D, tolerance)


@eqx.filter_jit
def _in_state_space(system: StateSpace, theta: Array | None, tolerance: float) -> Realizability:
    A, B, C, D = system.A, system.B, system.C, system.D
    J_states, J_fields = symplectic_form(system.states), symplectic_form(system.inputs)
    if theta is not None:
        basis = skew_factor(theta)
        A, B, C = jnp.linalg.solve(basis, A @ basis), jnp.linalg.solve(basis, B), C @ basis
    size_A, size_B = _norm(A), _norm(B)
    residuals = {
        "commutation": _relative(A @ J_states + J_states @ A.T + B @ J_fields @ B.T, size_A + size_B**2),
        "non_demolition": _relative(C @ J_states + D @ J_fields @ B.T, size_B),
    }
    passive_residual = jnp.maximum(
        _relative(A @ J_states - J_states @ A, size_A), _relative(B @ J_fields - J_states @ B, size_B)
    )
    return Realizability(residuals | _feedthrough_residuals(D), passive_residual, tolerance)


@eqx.filter_jit
def _in_frequency(response: Array, D: Array, tolerance: float) -> Realizability:
    J_out, J_in = symplectic_form(D.shape[0]), symplectic_form(D.shape[1])

    def at_one_frequency(G: Array) -> tuple[Array, Array]:
        gain = jnp.maximum(_norm(G) / max(len(D), 1) ** 0.5, 1)
        return _norm(G @ J_in @ G.conj().T - J_out) / gain**2, _norm(G @ J_in - J_out @ G) / gain

    unitary, passive = (r.max(initial=0.0) for r in jax.vmap(at_one_frequency)(response))
    return Realizability({"jj_unitary": unitary} | _feedthrough_residuals(D), passive, tolerance)


@jax.jit
def _near_poles(A: Array) -> Array:
    poles = eigenvalues(A)
    fastest = jnp.abs(poles).max(initial=0.0)
    # The floor keeps the grid off poles on the axis, where the response is infinite.
    width = jnp.maximum(jnp.abs(poles.real), 1e-4 * jnp.abs(poles))
    width = jnp.where(width > 1e-12 * fastest, width, jnp.where(fastest > 0, fastest, 1.0))
    return (jnp.abs(poles.imag)[:, None] + width[:, None] * jnp.array([-1.3, 0.3, 0.9, 3.1])).ravel()


def _feedthrough_residuals(D: Array) -> dict[str, Array]:
    J_out, J_in = symplectic_form(D.shape[0]), symplectic_form(D.shape[1])
    return {"orthogonal": _norm(D @ D.T - jnp.eye(len(D))), "symplectic": _norm(D @ J_in @ D.T - J_out)}


def _norm(matrix: Array) -> Array:
    """The Frobenius norm, with a finite derivative at zero."""
    square = jnp.sum(jnp.real(matrix * matrix.conj()))
    return jnp.where(square == 0, 0.0, jnp.sqrt(jnp.where(square == 0, 1.0, square)))


def _relative(residual: Array, scale: Array) -> Array:
    size = _norm(residual)
    return size / jnp.where(size == 0, 1.0, scale)
