"""The frequency response as a sum over poles, G(iω) = D + Σₖ cₖ bₖ / (iω - λₖ).

After one eigendecomposition the whole grid is one real matrix product, and so is the gradient. Both
estimate their own rounding error, and give way to the Schur form when it is too large.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Complex

from qjax.linalg.basics import EPSILON, in_any_lane, largest, squared_modulus
from qjax.systems.response.fractions import sum_for
from qjax.systems.response.grid import Frequencies, Response
from qjax.systems.response.modes import Modes, Residues, residues
from qjax.systems.response.schur import MAX_CANCELLATION, MAX_STIFFNESS, schur_response
from qjax.systems.statespace import StateSpace

MAX_CONDITION = 1e4
DERIVATIVE_TOLERANCE = 1e-9

LinearMap = Callable[[StateSpace], Complex[Array, " entries"]]  # to a flattened response


@jax.custom_jvp
def modal_response(system: StateSpace, omega: Frequencies, modes: Modes) -> Response:
    """G(iω), given the modes of the system."""
    terms = residues(system.C @ modes.right, modes.left @ system.B)
    # Channels on one axis, or XLA gives the branches different layouts and copies the result.
    return lax.cond(
        in_any_lane(~_is_accurate(system, omega, modes, terms)),
        lambda: schur_response(system, omega, refine=True).reshape(omega.size, -1),
        lambda: sum_for(system.A)(modes.poles, omega, terms) + system.D.ravel(),
    ).reshape(omega.size, *system.D.shape)


def _is_accurate(system: StateSpace, omega: Frequencies, modes: Modes, terms: Residues) -> Bool[Array, ""]:
    """Whether, at every frequency, the terms neither cancel nor feel the rounding error of their poles."""
    conditions, scale = modes.conditions(), largest(system.A)
    sizes = jnp.stack([squared_modulus(terms).sum(axis=1), (conditions * scale) ** 2], axis=1)
    decay = -modes.poles.real[:, None]
    decay = jnp.where(jnp.abs(decay) > EPSILON * scale, decay, EPSILON * scale)

    def is_resolved(total: Array, term_size: Array, stiffness: Array) -> Array:
        sum_size = squared_modulus(total) + squared_modulus(system.D).sum()
        return jnp.all((term_size <= MAX_CANCELLATION**2 * sum_size) & (stiffness <= MAX_STIFFNESS**2))

    def on_the_grid() -> Array:
        # One mixture of the channels, with unrelated weights, shows the size of the sum for far less work.
        mixture = terms @ np.cos(np.arange(system.D.size) ** 2)
        # The real part of 1 / (iω - λ) is the decay over |iω - λ|².
        numerators = jnp.c_[mixture, sizes / decay]
        sums = sum_for(system.A)(1j * modes.poles.imag - decay[:, 0], omega, numerators)
        return is_resolved(sums[:, 0], sums[:, 1].real, sums[:, 2].real)

    # No term exceeds its value at resonance. Beside a feedthrough, that bound is usually enough.
    everywhere = is_resolved(jnp.zeros(()), *(sizes / decay**2).sum(axis=0))
    resolved = lax.cond(in_any_lane(~everywhere), on_the_grid, lambda: everywhere)
    return resolved & jnp.all(conditions <= MAX_CONDITION)


@functools.partial(modal_response.defjvp, symbolic_zeros=True)
def _modal_response_jvp(primals: tuple, tangents: tuple) -> tuple[Response, Response]:
    system, omega, _ = primals
    change, domega = jax.tree.map(_instantiate, tangents[:2])

    def exact(change: StateSpace) -> Array:
        return jax.linearize(lambda G: schur_response(G, omega), system)[1](change).ravel()

    response = modal_response(*primals)
    if not isinstance(tangents[1], SymbolicZero):
        return response, jax.jvp(schur_response, (system, omega), (change, domega))[1]
    fast, accurate = _modal_derivative(*lax.stop_gradient(primals))
    return response, _shortcut(exact, fast, ~in_any_lane(~accurate), change, response.shape)


def _instantiate(tangent: Array | SymbolicZero) -> Array:
    return jnp.zeros(tangent.shape, tangent.dtype) if isinstance(tangent, SymbolicZero) else tangent


def _modal_derivative(
    system: StateSpace, omega: Frequencies, modes: Modes
) -> tuple[LinearMap, Bool[Array, ""]]:
    """The map from a change of the system to the change of its response, and whether it is accurate.

    A change of A couples each pair of poles through rⱼ rₖ, with r = 1 / (iω - λ). That product is
    (rⱼ - rₖ) / (λⱼ - λₖ), which cancels for close poles; there it is nearly (rⱼ² + rₖ²) / 2. Either way the
    double sum over poles becomes a single one.
    """
    gaps = modes.poles[:, None] - modes.poles
    conditions = modes.conditions()
    nearest = jnp.abs(omega - modes.poles.imag[:, None]).min(axis=1)
    distances = jnp.hypot(modes.poles.real, nearest)  # from each pole to the grid
    separation = jnp.abs(gaps) / jnp.minimum(distances, distances[:, None])
    error_if_close, error_if_apart = separation**2 / 2, EPSILON / separation
    close = error_if_close < error_if_apart
    error = (EPSILON + jnp.minimum(error_if_close, error_if_apart)) * conditions * conditions[:, None]
    inverse_gaps = jnp.where(close, 0, 1 / gaps)
    c, b = system.C @ modes.right, modes.left @ system.B

    def derivative(change: StateSpace) -> Array:
        coupling = modes.left @ change.A @ modes.right
        apart, together = coupling * inverse_gaps, coupling * (close / 2)
        dc, db = change.C @ modes.right - c @ apart, modes.left @ change.B + apart @ b
        simple = residues(dc, b) + residues(c, db)
        double = residues(c @ together, b) + residues(c, together @ b)
        return (sum_for(system.A)(modes.poles, omega, simple, double) + change.D.ravel()).ravel()

    resolved = conditions * largest(system.A) <= MAX_STIFFNESS * distances
    return derivative, jnp.all(error <= DERIVATIVE_TOLERANCE) & jnp.all(resolved)


def _shortcut(exact: LinearMap, fast: LinearMap, allowed: Array, x: StateSpace, shape: tuple) -> Response:
    """exact(x), computed as fast(x) where `allowed`.

    The two are the same linear map, but only `exact` can be differentiated in the system. Posing
    y = exact(x) as the linear equations (x, y - exact(x)) = (x, 0) lets JAX use `fast` to solve them
    and `exact` to differentiate them, so only second and higher derivatives pay for it.
    """
    flat, unpack = ravel_pytree(x)
    # JAX transposes the solve only if all of its right-hand side depends on x, so the zeros are padding.
    zeros = lax.pad(lax.slice(flat, (0,), (0,)).astype(complex), 0j, [(0, math.prod(shape), 0)])

    def shear(linear: LinearMap, sign: int) -> Callable[[tuple], tuple]:
        return lambda pair: (pair[0], pair[1] + sign * linear(unpack(pair[0])))

    def transposed(solve: Callable[[tuple], tuple]) -> Callable[[tuple], tuple]:
        return lambda pair: jax.linear_transpose(solve, pair)(pair)[0]

    solvers = shear(fast, 1), shear(exact, 1)
    _, y = lax.custom_linear_solve(
        shear(exact, -1),
        (flat, zeros),
        solve=lambda _, pair: lax.cond(allowed, *solvers, pair),
        transpose_solve=lambda _, pair: lax.cond(allowed, *map(transposed, solvers), pair),
    )
    return y.reshape(shape)
