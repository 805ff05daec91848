"""The H2 norm."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qjax.linalg import matmul, stable_lyapunov
from qjax.linalg._arrays import adjoint
from qjax.linalg._doubling import lyapunov_pair
from qjax.systems._balance import balance
from qjax.systems._statespace import StateSpace


@jax.jit
def h2_norm(system: StateSpace) -> Float[Array, ""]:
    """‖G‖₂, infinite when A is not Hurwitz or D is not zero."""
    return jnp.where(jnp.any(system.D != 0), jnp.inf, jnp.sqrt(jnp.maximum(h2_squared(balance(system)), 0)))


@jax.jit
def h2_squared(system: StateSpace) -> Float[Array, ""]:
    """‖G - D‖₂² = tr(C P C*) with A P + P A* + B B* = 0, and +inf unless A is Hurwitz."""
    return _energy(system.A, matmul(system.B, adjoint(system.B)), matmul(adjoint(system.C), system.C))


def _inner(X: Array, Y: Array) -> Array:
    return jnp.sum(X * Y.conj()).real


def _or_infinity(value: Array) -> Array:
    return jnp.where(jnp.isnan(value), jnp.inf, value)


@jax.custom_jvp
def _energy(A: Array, drive: Array, weight: Array) -> Array:
    return _or_infinity(_inner(stable_lyapunov(A, drive), weight))


@_energy.defjvp
def _energy_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    dA, ddrive, dweight = tangents
    P, Q = lyapunov_pair(*primals)
    slope = 2 * _inner(dA, matmul(Q, P)) + _inner(ddrive, Q) + _inner(dweight, P)
    return _or_infinity(_inner(P, primals[2])), slope
