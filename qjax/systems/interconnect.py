"""Systems built from other systems. States keep the order of the arguments."""

import functools
import operator

import jax
import jax.numpy as jnp

from qjax._checks import InputError
from qjax.linalg import matmul
from qjax.linalg.basics import adjoint
from qjax.linalg.inputs import has_failed, require_finite
from qjax.linalg.small import inverse_or_nan
from qjax.systems.foreign import refusing_foreign
from qjax.systems.statespace import StateSpace, block, block_diagonal, require_system


def _require_systems(systems: tuple[StateSpace, ...]) -> None:
    if not systems:
        raise InputError("Pass at least one system.")
    for position, system in enumerate(systems, start=1):
        require_system(f"Argument {position}", system)


def series(*systems: StateSpace) -> StateSpace:
    """Gₙ ⋯ G₂ G₁: the signal passes through the arguments from left to right."""
    _require_systems(systems)
    return functools.reduce(lambda first, second: second @ first, systems)


def parallel(*systems: StateSpace) -> StateSpace:
    """G₁ + G₂ + ⋯: one input feeds every system, and the outputs add."""
    _require_systems(systems)
    return functools.reduce(operator.add, systems)


@refusing_foreign
@jax.jit
def concatenate(*systems: StateSpace) -> StateSpace:
    """diag(G₁, G₂, …): the systems side by side, each with its own inputs and outputs."""
    _require_systems(systems)
    return jax.tree.map(block_diagonal, *systems)


@refusing_foreign
@jax.jit
def hstack(*systems: StateSpace) -> StateSpace:
    """[G₁ G₂ …]: each system has its own inputs, and the outputs add."""
    joined = concatenate(*systems)
    if len(set(counts := [G.outputs for G in systems])) > 1:
        raise InputError(f"hstack needs equal numbers of outputs, but the systems have {counts}.")
    return StateSpace(joined.A, joined.B, block([[G.C for G in systems]]), block([[G.D for G in systems]]))


@refusing_foreign
@jax.jit
def vstack(*systems: StateSpace) -> StateSpace:
    """[G₁; G₂; …]: one input feeds every system, and each has its own outputs."""
    joined = concatenate(*systems)
    if len(set(counts := [G.inputs for G in systems])) > 1:
        raise InputError(f"vstack needs equal numbers of inputs, but the systems have {counts}.")
    return StateSpace(joined.A, block([[G.B] for G in systems]), joined.C, block([[G.D] for G in systems]))


@refusing_foreign
@jax.jit
def conjugate(system: StateSpace) -> StateSpace:
    """G~(s) = G(-s̄)*, which is the conjugate transpose of G on the imaginary axis."""
    require_system("system", system)
    return StateSpace(-adjoint(system.A), -adjoint(system.C), adjoint(system.B), adjoint(system.D))


def inverse(system: StateSpace) -> StateSpace:
    """G(s)⁻¹, for a square system with an invertible D.

    A singular D raises `InputError`, or gives non-finite matrices when traced.
    """
    require_system("system", system)
    if system.inputs != system.outputs:
        raise InputError(
            f"Only a square system has an inverse, not a {system.outputs} x {system.inputs} one."
        )
    result = _inverse(system)
    if has_failed(result):
        require_finite(system=system)
        raise InputError("The system has no proper inverse, because its D is singular.")
    return result


@jax.jit
def _inverse(G: StateSpace) -> StateSpace:
    D = inverse_or_nan(G.D, jnp.abs(G.D))
    B = matmul(G.B, D)
    return StateSpace(G.A - matmul(B, G.C), B, -matmul(D, G.C), D)


def lft(P: StateSpace, K: StateSpace) -> StateSpace:
    """P₁₁ + P₁₂ K (I - P₂₂ K)⁻¹ P₂₁: the lower linear fractional transformation.

    K reads the last outputs of P and drives its last inputs, u = K y. The states are those of P, then
    those of K. An ill-posed loop raises `InputError`, or gives non-finite matrices when traced.
    """
    require_system("P", P)
    require_system("K", K)
    if K.inputs > P.outputs or K.outputs > P.inputs:
        raise InputError(
            f"K reads {K.inputs} signals and drives {K.outputs}, "
            f"but P has only {P.outputs} outputs and {P.inputs} inputs."
        )
    loop = _lft(P, K)
    if has_failed(loop):
        require_finite(P=P, K=K)
        raise InputError(
            "The loop is ill-posed: I - D22 D_K is singular, so a signal returns to itself unchanged "
            "and with no delay. Change the feedthrough of K."
        )
    return loop


@jax.jit
def _lft(P: StateSpace, K: StateSpace) -> StateSpace:
    n, k = P.states, K.states
    z, w = P.outputs - K.inputs, P.inputs - K.outputs
    D22 = P.D[z:, w:]
    identity = jnp.eye(K.inputs)
    sensitivity = inverse_or_nan(identity - matmul(D22, K.D), identity + matmul(jnp.abs(D22), jnp.abs(K.D)))
    # y and u as linear maps of (plant state, controller state, w).
    y = matmul(sensitivity, block([[P.C[z:], matmul(D22, K.C), P.D[z:, :w]]]))
    u = matmul(K.D, y) + jnp.pad(K.C, ((0, 0), (n, w)))
    plant = matmul(block([[P.B[:, w:]], [P.D[:z, w:]]]), u) + block(
        [[P.A, jnp.zeros((n, k)), P.B[:, :w]], [P.C[:z], jnp.zeros((z, k)), P.D[:z, :w]]]
    )
    rates = block([[plant[:n]], [matmul(K.B, y) + jnp.pad(K.A, ((0, 0), (n, w)))]])
    return StateSpace(rates[:, : n + k], rates[:, n + k :], plant[n:, : n + k], plant[n:, n + k :])
