"""The frequency response."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

from qjax.systems._balance import balance
from qjax.systems._resolvent import resolvent_response
from qjax.systems._statespace import StateSpace


def frequency_response(
    system: StateSpace, omega: Float[ArrayLike, " frequencies"]
) -> Complex[Array, "frequencies outputs inputs"]:
    """G(iω) = C (iωI - A)⁻¹ B + D."""
    return resolvent_response(balance(system), jnp.atleast_1d(jnp.asarray(omega, float)))
