"""The H2 norm: ‖G‖₂² = tr(C P C*) = tr(B* Q B), with P and Q the two Gramians."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from qjax._checks import InputError, is_concrete
from qjax.linalg import matmul, stable_lyapunov
from qjax.linalg.basics import EPSILON, Square, adjoint, all_finite, flat_sqrt, in_any_lane, inner
from qjax.linalg.doubling import gramians
from qjax.linalg.inputs import require_finite
from qjax.linalg.lyapunov_equation import lyapunov_or_nan
from qjax.linalg.spectrum import poles_and_stability
from qjax.systems.scaling import balance
from qjax.systems.statespace import StateSpace, require_system

Scalar = Float[Array, ""]
Gradient = tuple[Array, Array, Array]  # with respect to A, B and C

DOUBLING_TOLERANCE = 1e-11
ROUNDING_TOLERANCE = 1e-8  # a worst case, so it is looser than the estimate beside it


def h2_norm(system: StateSpace) -> Scalar:
    """‖G‖₂ = (∫ tr G(iω)* G(iω) dω / 2π)^½, and infinite when A is not Hurwitz or D is not zero.

    An unstable mode counts even if no input or output sees it. There are derivatives of every order
    wherever the norm is finite; at a norm of zero the gradient is zero.

    Raises:
        InputError: if rounding leaves fewer than six digits of the Gramians. Under `jit` or `vmap` the
            norm is NaN instead.
    """
    require_system("system", system)
    require_finite(system=system)
    if is_concrete(system):
        # Most systems never need the Schur form, and so need not wait for it to compile.
        norm, accurate = _norm_by_doubling(system)
        if is_concrete(accurate) and accurate:
            return norm
    norm = _checked_norm(system)
    if is_concrete(norm) and np.isnan(norm):
        raise InputError(
            "The H2 norm is lost in rounding: in this state basis, the Gramians have fewer than six digits. "
            "Either a pole is barely damped, or A is far from normal, as in a companion form of high order. "
            "Build such a filter from its zeros and poles, with qjax.files.from_scipy."
        )
    return norm


def h2_squared(system: StateSpace) -> Scalar:
    """‖G - D‖₂² = tr(C P C*) with A P + P A* + B B* = 0, and +inf unless A is Hurwitz.

    The form for inner loops: it checks no value and compiles quickly. The value and the gradient share
    one pass, and there are derivatives of every order. Where the value is infinite they are NaN.
    """
    require_system("system", system)
    return _compiled_energy(system)


@jax.custom_jvp
def _energy(G: StateSpace) -> Scalar:
    P = stable_lyapunov(G.A, _constant_terms(G)[0])
    return _or_infinity(inner(matmul(G.C, P), G.C))


@_energy.defjvp
def _energy_jvp(primals: tuple[StateSpace], tangents: tuple[StateSpace]) -> tuple[Scalar, Scalar]:
    (G,) = primals
    energy, gradient = _from_gramians(G, *gramians(G.A, *_constant_terms(G)))
    return _or_infinity(energy), _slope(gradient, *tangents)


_compiled_energy = jax.jit(_energy)


def _constant_terms(G: StateSpace) -> tuple[Square, Square]:
    return matmul(G.B, adjoint(G.B)), matmul(adjoint(G.C), G.C)


def _from_gramians(G: StateSpace, P: Square, Q: Square) -> tuple[Scalar, Gradient]:
    CP = matmul(G.C, P)
    return inner(CP, G.C), (2 * matmul(Q, P), 2 * matmul(Q, G.B), 2 * CP)


def _slope(gradient: Gradient, change: StateSpace) -> Scalar:
    return inner(change.A, gradient[0]) + inner(change.B, gradient[1]) + inner(change.C, gradient[2])


def _or_infinity(energy: Scalar) -> Scalar:
    return jnp.where(jnp.isnan(energy), jnp.inf, energy)


def _norm(G: StateSpace, energy: Scalar) -> Scalar:
    return jnp.where(all_finite(G), jnp.where(jnp.any(G.D != 0), jnp.inf, flat_sqrt(energy)), jnp.nan)


@jax.jit
def _norm_by_doubling(system: StateSpace) -> tuple[Scalar, Bool[Array, ""]]:
    energy, _, accurate = _by_doubling(balance(system))
    return _norm(system, energy), accurate


@jax.jit
def _checked_norm(system: StateSpace) -> Scalar:
    return _norm(system, _checked_energy(balance(system)))


@jax.custom_jvp
def _checked_energy(G: StateSpace) -> Scalar:
    return _checked_energy_and_gradient(G)[0]


@_checked_energy.defjvp
def _checked_energy_jvp(primals: tuple[StateSpace], tangents: tuple[StateSpace]) -> tuple[Scalar, Scalar]:
    energy, gradient = _checked_energy_and_gradient(*primals)
    return energy, _slope(gradient, *tangents)


def _checked_energy_and_gradient(G: StateSpace) -> tuple[Scalar, Gradient]:
    energy, gradient, accurate = _by_doubling(G)
    if G.states == 0:
        return energy, gradient
    return lax.cond(in_any_lane(~accurate), lambda: _by_refinement(G), lambda: (energy, gradient))


def _by_doubling(G: StateSpace) -> tuple[Scalar, Gradient, Bool[Array, ""]]:
    """With a flag for accuracy: to first order, the energy is off by the residual of P weighted by Q."""
    drive, weight = _constant_terms(G)
    P, Q = gramians(G.A, drive, weight)
    energy, gradient = _from_gramians(G, P, Q)
    error = inner(matmul(G.A, P) + matmul(P, adjoint(G.A)) + drive, Q)
    # The residual can round to zero by chance, so also ask what rounding in A could do.
    drift = EPSILON * inner(jnp.abs(G.A), jnp.abs(gradient[0]))
    return (
        energy,
        gradient,
        (jnp.abs(error) <= DOUBLING_TOLERANCE * energy) & (drift <= ROUNDING_TOLERANCE * energy),
    )


def _by_refinement(G: StateSpace) -> tuple[Scalar, Gradient]:
    """For a system that is stiff, barely damped, far from normal or unstable."""
    _, stable = poles_and_stability(G.A)
    pair = jax.vmap(lyapunov_or_nan)(jnp.stack([G.A, adjoint(G.A)]), jnp.stack(_constant_terms(G)))
    energy, gradient = _from_gramians(G, *jnp.where(stable, pair, jnp.nan))
    return jnp.where(stable, energy, jnp.inf), gradient
