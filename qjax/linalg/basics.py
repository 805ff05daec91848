"""One-line matrix operations that the algorithms share."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, Inexact

Square = Inexact[Array, "n n"]

EPSILON = float(np.finfo(np.float64).eps)


def adjoint(matrix: Inexact[Array, "*batch m n"]) -> Inexact[Array, "*batch n m"]:
    """The conjugate transpose."""
    return matrix.mT.conj()


def hermitian_part(matrix: Inexact[Array, "n n"]) -> Inexact[Array, "n n"]:
    return (matrix + adjoint(matrix)) / 2


def squared_modulus(values: Array) -> Array:
    """|z|², with no square root and smooth at zero."""
    return values.real**2 + values.imag**2 if jnp.iscomplexobj(values) else values**2


def largest(values: Array) -> Array:
    """The largest modulus of any entry, and 0 when there is none."""
    return jnp.max(jnp.abs(values), initial=0.0)


def inner(X: Array, Y: Array) -> Float[Array, ""]:
    """Re tr(X Y*)."""
    return jnp.sum((X * Y.conj()).real)


def typical_rate(A: Square) -> Float[Array, ""]:
    """Roughly the root mean square of the eigenvalues. Scaling the states does not change it."""
    return jnp.sqrt(jnp.sum(jnp.abs(A * A.T)) / max(A.shape[0], 1))


def state_rates(A: Square) -> Float[Array, " n"]:
    """Roughly the rate at which each state moves. Scaling the states does not change it."""
    return jnp.sqrt(jnp.abs(A * A.T).sum(axis=1))


def all_finite(tree: Any) -> Bool[Array, ""]:
    return jnp.all(jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)]))


def flat_sqrt(value: Float[Array, ""]) -> Float[Array, ""]:
    """The square root of a squared norm: 0, with slope 0, where rounding took it to zero or below."""
    vanishes = value <= 0
    return jnp.where(vanishes, 0.0, jnp.sqrt(jnp.where(vanishes, 1.0, value)))


def finite_or_zero(matrix: Array) -> Array:
    """What LAPACK's eigenvalue routines may be given: on a NaN they print to stderr, or iterate in vain."""
    return jnp.where(jnp.isfinite(matrix), matrix, 0)


@custom_vmap
def in_any_lane(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """`flag`, or under `vmap` one flag for the whole batch, so that `lax.cond` runs only one branch."""
    return flag


@in_any_lane.def_vmap
def _in_any_lane_vmap(_size: int, _batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return in_any_lane(flags.any()), False
