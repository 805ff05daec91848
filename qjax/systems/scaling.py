"""State scaling."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from qjax.linalg import balancing_scales
from qjax.linalg.basics import typical_rate
from qjax.systems.statespace import StateSpace, block, require_system


def balance(system: StateSpace) -> StateSpace:
    """(T⁻¹ A T, T⁻¹ B, C T, D) with T diagonal, so that each state's row and column are of like size.

    T holds powers of two, so the transfer matrix is unchanged to the last bit. T carries no derivative.
    """
    require_system("system", system)
    return _balance(system)


@jax.jit
def _balance(system: StateSpace) -> StateSpace:
    return rescaled(system, state_scales(system))


def state_scales(system: StateSpace) -> Float[Array, " n"]:
    """The diagonal of `balance`'s T."""
    A, B, C = (jnp.abs(lax.stop_gradient(M)) for M in (system.A, system.B, system.C))
    # The ports act as one more state. B C is a rate, so this weight puts their links in the units of A.
    rate = typical_rate(A)
    weight = jnp.sqrt(jnp.where(rate > 0, rate, 1.0))
    into, out_of = weight * B.sum(axis=1, keepdims=True), weight * C.sum(axis=0, keepdims=True)
    scales = balancing_scales(block([[A, into], [out_of, jnp.zeros((1, 1))]]))
    return scales[:-1] / scales[-1]


def rescaled(system: StateSpace, d: Float[Array, " n"]) -> StateSpace:
    return StateSpace(system.A * (d / d[:, None]), system.B / d[:, None], system.C * d, system.D)
