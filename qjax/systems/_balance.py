"""State scaling."""

import jax
import jax.numpy as jnp

from qjax.linalg import balancing_scales
from qjax.systems._statespace import StateSpace, block, require_system


@jax.jit
def balance(system: StateSpace) -> StateSpace:
    """(T⁻¹ A T, T⁻¹ B, C T, D) with T diagonal, so that each state's row and column are of like size.

    T holds powers of two, so the transfer matrix is unchanged to the last bit. T carries no derivative.
    """
    require_system("system", system)
    A, B, C = jnp.abs(system.A), jnp.abs(system.B), jnp.abs(system.C)
    graph = block([[A, B.sum(axis=1, keepdims=True)], [C.sum(axis=0, keepdims=True), jnp.zeros((1, 1))]])
    scales = balancing_scales(graph)
    d = scales[:-1] / scales[-1]
    return StateSpace(system.A * (d / d[:, None]), system.B / d[:, None], system.C * d, system.D)
