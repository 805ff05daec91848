"""The H-infinity norm and its derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from qjax._checks import InputError, is_concrete
from qjax.linalg.basics import adjoint, all_finite, finite_or_zero, flat_sqrt, inner
from qjax.linalg.inputs import require_finite
from qjax.linalg.singular import largest_singular_value
from qjax.systems.norms.climb import Peak
from qjax.systems.norms.level_set import MAX_ROUNDS, highest_peak
from qjax.systems.response.resolvent import lu_response
from qjax.systems.scaling import balance
from qjax.systems.statespace import StateSpace, require_system

Scalar = Float[Array, ""]

# Squared singular values this close to the largest count as repeats of it.
REPEATED = 1e-9


def hinf_norm(system: StateSpace) -> Scalar:
    """‖G‖∞ = sup σ_max(G(iω)) over all ω, and infinite when A is not Hurwitz. See `hinf_peak`."""
    return hinf_peak(system)[0]


def hinf_peak(system: StateSpace) -> tuple[Scalar, Scalar]:
    """(‖G‖∞, ω) with σ_max(G(iω)) = ‖G‖∞, found by level sets and not on a grid.

    The frequency is `inf` when the gain only approaches its supremum, and may be negative for a complex
    system. When A is not Hurwitz the norm is infinite, even if no input or output sees the unstable mode,
    and the frequency is that of the rightmost pole.

    The norm has first and second derivatives; where two peaks tie they are those of one. The frequency
    carries no derivative.

    Raises:
        InputError: if the search does not converge. Under `jit` or `vmap` the norm is NaN instead.
    """
    require_system("system", system)
    require_finite(system=system)
    norm, frequency = _hinf_peak(system)
    if is_concrete(norm) and np.isnan(norm):
        raise InputError(
            f"The search for the H-infinity norm did not settle in {MAX_ROUNDS} rounds. "
            "The realisation is too ill-conditioned: try another state basis."
        )
    return norm, frequency


@jax.jit
def _hinf_peak(system: StateSpace) -> tuple[Scalar, Scalar]:
    if system.D.size == 0:
        # No channel at all has the gain of one dead channel.
        system = StateSpace(system.A, jnp.zeros((system.states, 1)), jnp.zeros((1, system.states)), 0)
    if system.states == 0:
        peak = Peak(largest_singular_value(system.D), jnp.zeros(()))
    else:
        system = balance(system)
        peak = highest_peak(lax.stop_gradient(system))
    return jnp.where(all_finite(system), _norm(system, peak), jnp.nan), peak.frequency


@jax.custom_jvp
def _norm(system: StateSpace, peak: Peak) -> Scalar:
    """The gain of `peak`, as a function of the system."""
    return peak.gain


@_norm.defjvp
def _norm_jvp(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    # The gain is stationary in the frequency, so the peak's movement enters only the second derivative.
    system, peak = primals
    frequency = _peak_frequency(system, peak.frequency)
    slope = jax.jvp(lambda G: _gain(G, frequency), (system,), (tangents[0],))[1]
    return _norm(system, peak), slope * jnp.where(jnp.isfinite(peak.gain), 1.0, jnp.nan)


@jax.custom_jvp
def _peak_frequency(system: StateSpace, frequency: Scalar) -> Scalar:
    """`frequency`, as the function of the system that keeps the gain stationary."""
    return frequency


@_peak_frequency.defjvp
def _peak_frequency_jvp(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    system, frequency = primals
    slope = jax.grad(_gain, argnums=1)
    curvature = jax.grad(slope, argnums=1)(system, frequency)
    tilt = jax.jvp(lambda G: slope(G, frequency), (system,), (tangents[0],))[1]
    return frequency, tilt * jnp.where(curvature < 0, -1 / curvature, 0.0)


def _gain(system: StateSpace, frequency: Scalar) -> Scalar:
    """σ_max(G(iω)), with second derivatives that stay finite when it is repeated.

    Phase-insensitive systems repeat their singular values. The Rayleigh quotient of the top singular vector,
    corrected to first order along the lower ones only, is exact to third order and never divides by zero.
    """
    finite = jnp.isfinite(frequency)
    G = jnp.where(finite, lu_response(system, jnp.where(finite, frequency, 0.0)[None])[0], system.D)
    gram = adjoint(G) @ G
    values, vectors = jnp.linalg.eigh(finite_or_zero(lax.stop_gradient(gram)))
    top, gaps = vectors[:, -1], values[-1] - values
    weights = jnp.where(gaps > REPEATED * values[-1], 1 / gaps, 0.0)
    vector = top + vectors @ (weights * (adjoint(vectors) @ ((gram - lax.stop_gradient(gram)) @ top)))
    return flat_sqrt(inner(gram @ vector, vector) / inner(vector, vector))
