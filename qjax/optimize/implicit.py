"""The derivative of a minimum, by the implicit function theorem: dx = -H⁺ ∂(∇f)/∂data.

No iteration is differentiated. The pseudo-inverse allows for symmetries of f, along which x does not move.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from qjax.optimize.newton import FLAT
from qjax.optimize.trees import flatten


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def stationary_point(function: Callable, data: Any, point: Any, hessian: Float[Array, "p p"]) -> Any:
    """`point`, where `function(data, point)` is stationary with this `hessian`, as a function of `data`."""
    return point


@stationary_point.defjvp
def _stationary_point_jvp(function: Callable, primals: tuple, tangents: tuple) -> tuple:
    data, _, hessian = primals
    point = stationary_point(function, *primals)
    pull = jax.jvp(lambda data: jax.grad(function, 1)(data, point), (data,), tangents[:1])[1]
    flat, rebuild = ravel_pytree(pull)
    # The Hessian does not follow the data, so a second derivative of the point is marked unknown.
    hessian = underivable(jnp.sum(flatten(eqx.filter(data, eqx.is_inexact_array))).real, hessian)
    return point, rebuild(-jnp.linalg.pinv(hessian, rtol=FLAT, hermitian=True) @ flat)


@jax.custom_jvp
def underivable(cause: Float[Array, ""], values: Any) -> Any:
    """`values`, with a derivative of NaN wherever `cause` has one at all: never a quiet zero."""
    return values


@underivable.defjvp
def _underivable_jvp(primals: tuple, tangents: tuple) -> tuple:
    unknown = jax.tree.map(lambda value: jnp.full_like(value, jnp.nan) * tangents[0], primals[1])
    return underivable(*primals), unknown


def nan_unless(condition: Array) -> Float[Array, ""]:
    """A factor that spoils a derivative which cannot be trusted."""
    return jnp.where(condition, 1.0, jnp.nan)
