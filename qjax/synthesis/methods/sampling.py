"""Q on a small grid, with the resolvent factors that give its derivative in closed form."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from qjax.linalg.small import products
from qjax.systems import StateSpace

# Q(iω), C (iω - A)⁻¹ and (iω - A)⁻¹ B.
Factors = tuple[Complex[Array, "f p m"], Complex[Array, "f p n"], Complex[Array, "f n m"]]


def factors_by_solves(Q: StateSpace, omega: Float[Array, " f"]) -> Factors:
    resolvent = jnp.linalg.inv(1j * omega[:, None, None] * jnp.eye(Q.states) - Q.A)
    driven = resolvent @ Q.B
    return Q.C @ driven + Q.D, Q.C @ resolvent, driven


def factors_by_sweeps(Q: StateSpace, omega: Float[Array, " f"]) -> Factors:
    """For an A whose symmetric part is negative definite.

    Such an A needs no pivoting, so all frequencies go through the same Gauss-Jordan sweeps.
    """
    states = Q.states
    table = jnp.block([[-Q.A, Q.B], [Q.C, -Q.D]])
    rows, columns = (jnp.arange(size) for size in table.shape)
    table = table + 1j * omega[:, None, None] * ((rows[:, None] == columns) & (columns < states))

    def sweep(k: Array, table: Array) -> Array:
        scale = 1 / table[:, k, k, None]
        column = jnp.where(rows == k, -1.0, table[:, :, k])
        row = jnp.where(columns == k, 1.0, table[:, k, :]) * scale
        return (
            jnp.where((rows == k)[:, None] | (columns == k), 0.0, table)
            - column[:, :, None] * row[:, None, :]
        )

    table = jax.lax.fori_loop(0, states, sweep, table) if states else table
    return -table[:, states:, states:], -table[:, states:, :states], table[:, :states, states:]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def sample(
    factors: Callable[..., Factors], Q: StateSpace, omega: Float[Array, " f"]
) -> Complex[Array, "f p m"]:
    """Q(iω), with a first derivative in Q."""
    return factors(Q, omega)[0]


@sample.defjvp
def _sample_jvp(factors: Callable[..., Factors], primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (value, shown, driven), dQ = factors(*primals), tangents[0]
    return value, products(shown, products(dQ.A, driven) + dQ.B) + products(dQ.C, driven) + dQ.D
