"""The frequency response as a sum over poles, G(iω) = D + Σₖ cₖ bₖ / (iω - λₖ).

After one eigendecomposition the whole grid is one real matrix product, and so is the gradient. Both
estimate their own rounding error, and give way to the Schur form when it is too large.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool

from qjax.linalg._basics import EPSILON, in_any_lane, largest, squared_modulus
from qjax.systems._grid import Frequencies, Response
from qjax.systems._modes import Basis, Modes, Residues, residues
from qjax.systems._schur import MAX_CANCELLATION, MAX_STIFFNESS, schur_response
from qjax.systems._statespace import StateSpace

MAX_CONDITION = 1e4
DERIVATIVE_TOLERANCE = 1e-9

LinearMap = Callable[[StateSpace], Response]


@jax.custom_jvp
def modal_response(system: StateSpace, omega: Frequencies, modes: Modes) -> Response:
    """G(iω), given the modes of the system."""
    basis, terms = modes.basis(omega), residues(system.C @ modes.right, modes.left @ system.B)
    # Flat, or XLA gives the branches different layouts and copies the result between them.
    return lax.cond(
        in_any_lane(~_is_accurate(system, modes, basis, terms)),
        lambda: schur_response(system, omega, refine=True).ravel(),
        lambda: (modes.sum(basis, terms) + system.D).ravel(),
    ).reshape(omega.size, *system.D.shape)


def _is_accurate(system: StateSpace, modes: Modes, basis: Basis, terms: Residues) -> Bool[Array, ""]:
    """Whether, at every frequency, the terms neither cancel nor feel the rounding error of their poles."""
    conditions = modes.conditions()
    # One mixture of the channels, with unrelated phases, shows the size of the sum for far less work.
    phases = np.exp(1j * np.arange(system.D.size) ** 2).reshape(system.D.shape)
    mixture = (terms * phases).sum(axis=(1, 2))
    mixture = jnp.concatenate([-modes.poles.real * mixture, -1j * mixture])
    sizes = jnp.stack([squared_modulus(terms).sum(axis=(1, 2)), (conditions * largest(system.A)) ** 2])
    rows = jnp.vstack([mixture.real, mixture.imag, jnp.pad(sizes, ((0, 0), (0, system.states)))])
    real, imag, term_size, stiffness = rows @ basis.T
    sum_size = real**2 + imag**2 + squared_modulus(system.D).sum()
    resolved = (term_size <= MAX_CANCELLATION**2 * sum_size) & (stiffness <= MAX_STIFFNESS**2)
    return jnp.all(resolved) & jnp.all(conditions <= MAX_CONDITION)


@functools.partial(modal_response.defjvp, symbolic_zeros=True)
def _modal_response_jvp(primals: tuple, tangents: tuple) -> tuple[Response, Response]:
    system, omega, _ = primals
    change, domega = jax.tree.map(_instantiate, tangents[:2])

    def exact(change: StateSpace) -> Response:
        return jax.linearize(lambda G: schur_response(G, omega), system)[1](change)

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
    basis, conditions = modes.basis(omega), modes.conditions()
    distances = lax.rsqrt(basis.max(axis=0)[: system.states])  # from each pole to the grid
    separation = jnp.abs(gaps) / jnp.minimum(distances, distances[:, None])
    error_if_close, error_if_apart = separation**2 / 2, EPSILON / separation
    close = error_if_close < error_if_apart
    error = (EPSILON + jnp.minimum(error_if_close, error_if_apart)) * conditions * conditions[:, None]
    inverse_gaps = jnp.where(close, 0, 1 / gaps)
    c, b = system.C @ modes.right, modes.left @ system.B

    def derivative(change: StateSpace) -> Response:
        coupling = modes.left @ change.A @ modes.right
        apart, together = coupling * inverse_gaps, coupling * (close / 2)
        dc, db = change.C @ modes.right - c @ apart, modes.left @ change.B + apart @ b
        simple = residues(dc, b) + residues(c, db)
        double = residues(c @ together, b) + residues(c, together @ b)
        return modes.sum(basis, simple, double) + change.D

    resolved = conditions * largest(system.A) <= MAX_STIFFNESS * distances
    return derivative, jnp.all(error <= DERIVATIVE_TOLERANCE) & jnp.all(resolved)


def _shortcut(exact: LinearMap, fast: LinearMap, allowed: Array, x: StateSpace, shape: tuple) -> Response:
    """exact(x), computed as fast(x) where `allowed`.

    The two are the same linear map, but only `exact` can be differentiated in the system. Posing
    y = exact(x) as the linear equations (x, y - exact(x)) = (x, 0) lets JAX use `fast` to solve them
    and `exact` to differentiate them, so only second and higher derivatives pay for it.
    """
    right, unpack = ravel_pytree((x, jnp.zeros(shape, complex)))

    def shear(linear: LinearMap, sign: int) -> Callable[[Array], Array]:
        def apply(vector: Array) -> Array:
            x, y = unpack(vector)
            return ravel_pytree((x, y + sign * linear(x)))[0]

        return apply

    def transposed(solve: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda vector: jax.linear_transpose(solve, vector)(vector)[0]

    solvers = shear(fast, 1), shear(exact, 1)
    solution = lax.custom_linear_solve(
        shear(exact, -1),
        right,
        solve=lambda _, vector: lax.cond(allowed, *solvers, vector),
        transpose_solve=lambda _, vector: lax.cond(allowed, *map(transposed, solvers), vector),
    )
    return unpack(solution)[1]
