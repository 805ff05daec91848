"""Stability, decay and cost of a system with the true exp(−sτ), as one traceable kernel."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from qjax._checks import InputError, is_concrete
from qjax._jax.compilation import one_off
from qjax.linalg.basics import all_finite
from qjax.linalg.inputs import as_numbers
from qjax.systems.delays.peak import peak_gain
from qjax.systems.delays.pencil import Pencil
from qjax.systems.delays.phases import passes_white_noise
from qjax.systems.delays.poles import find_poles
from qjax.systems.delays.quadrature import output_covariance
from qjax.systems.delays.system import DelaySystem
from qjax.systems.delays.tail import beats


class Verdict(NamedTuple):
    """What `judge` finds. Only `cost` and `covariance` have derivatives.

    Attributes:
        resolved: False if the delay is too long to follow, or a value is not finite or a time negative.
            The cost is then NaN, and the flags are False unless they were established.
        ring_gain: the spectral radius of what passes from delay to delay at infinite frequency, at the worst
            phases. A gain of 1 or more counts as unstable, with no `pole` or `decay`.
        stable: whether every pole lies left of the axis, by more than rounding.
        fast_enough: whether every pole lies left of −`min_decay`.
        pole: the rightmost pole that was found, with Im ≥ 0; NaN if none was.
        decay: a rate that every pole is shown to beat, negative if unstable. It is within 2e-6 of −Re `pole`,
            unless rounding, or a ring's chain of poles near that line, keeps it lower.
        cost: the squared H2 norm or the H-infinity norm; infinite if unstable, and NaN if not asked for.
        error: an estimate of the cost's absolute error.
        frequency: where the H-infinity norm is reached, which may be infinite; otherwise NaN.
        covariance: for H2, the outputs' covariance under unit white noise, whose trace is the cost. It is NaN
            where the cost is not finite, and None for another norm.
    """

    resolved: Bool[Array, ""]
    ring_gain: Float[Array, ""]
    stable: Bool[Array, ""]
    fast_enough: Bool[Array, ""]
    pole: Complex[Array, ""]
    decay: Float[Array, ""]
    cost: Float[Array, ""]
    error: Float[Array, ""]
    frequency: Float[Array, ""]
    covariance: Float[Array, "p p"] | None


def judge(
    system: DelaySystem, norm: Literal["h2", "hinf"] | None = None, min_decay: ArrayLike = 0.0
) -> Verdict:
    """The verdict on `system`, with the cost in `norm` if one is given. No value makes it raise."""
    if not isinstance(system, DelaySystem):
        raise InputError(f"system must be a DelaySystem, but it is a {type(system).__name__}.")
    if norm not in ("h2", "hinf", None):
        raise InputError(f'norm must be "h2", "hinf" or None, not {norm!r}.')
    # Most systems have no slow beat, and need not wait for its quadrature to compile.
    sparse = norm == "h2" and not (
        is_concrete(system.times) and beats(np.asarray(system.times)).slow_most == 0
    )
    return _judge((norm, bool(sparse)), system, as_numbers("min_decay", min_decay))


# Its time goes to LAPACK, so optimised code would only take longer to compile.
@one_off
def _judge(options: tuple[str | None, bool], system: DelaySystem, min_decay: Array) -> Verdict:
    norm, sparse = options
    pencil = Pencil.of(system.system, system.times)
    fixed, min_decay = lax.stop_gradient((pencil, min_decay))
    poles = find_poles(fixed, min_decay / fixed.unit)
    valid = all_finite(fixed) & jnp.all(fixed.times >= 0)
    stable, radius = valid & poles.axis.clear, poles.axis.radius
    cost = error = frequency = jnp.array(jnp.nan)
    covariance, finite, reached = None, stable, jnp.array(True)
    if norm == "h2":
        finite = stable & ~passes_white_noise(fixed)
        covariance, errors, reached = output_covariance(pencil, poles.axis, finite, sparse)
        cost, error = jnp.trace(covariance), errors.sum()
        covariance = covariance * jnp.where(finite & reached, 1.0, jnp.nan)
    elif norm == "hinf":
        cost, error, frequency, reached = peak_gain(pencil, radius, finite)
    resolved = valid & poles.axis.resolved & (reached | ~finite)
    if norm is not None:
        cost = jnp.where(resolved, jnp.where(finite, cost, jnp.inf), jnp.nan)
        error = jnp.where(resolved, jnp.where(finite, error, 0.0), jnp.nan)
        frequency = jnp.where(resolved & finite, frequency, jnp.nan)
    fast_enough = stable & (poles.margin.clear | (poles.abscissa * fixed.unit <= -min_decay))
    return Verdict(
        resolved,
        poles.axis.ring_gain,
        stable,
        fast_enough,
        poles.pole * fixed.unit,
        -poles.abscissa * fixed.unit,
        cost,
        error,
        frequency,
        covariance,
    )
