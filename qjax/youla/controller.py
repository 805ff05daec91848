"""K from Q and Q from K."""

from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array, Float

from qjax._checks import InputError
from qjax.systems import StateSpace, hstack, inverse, lft, vstack
from qjax.systems.foreign import refusing_foreign
from qjax.youla.factors import CoprimeFactors


def generator(factors: CoprimeFactors) -> StateSpace:
    """The system O_y with K = LFT(O_y, Q): an observer whose innovation drives Q. It has n states."""
    P, F, L = factors.P22, factors.F, factors.L
    predicted = P.C + P.D @ F
    return StateSpace(
        P.A + P.B @ F + L @ predicted,
        jnp.hstack([-L, P.B + L @ P.D]),
        jnp.vstack([F, -predicted]),
        _crossover(-P.D),
    )


def _crossover(corner: Float[Array, "y u"]) -> Array:
    outputs, inputs = corner.shape
    return jnp.block([[jnp.zeros((inputs, outputs)), jnp.eye(inputs)], [jnp.eye(outputs), corner]])


def right_fraction(factors: CoprimeFactors, Q: StateSpace) -> StateSpace:
    """[X; Y] = [U + M Q; V + N Q], so that K = X Y⁻¹."""
    return factors.right @ vstack(Q, StateSpace.static(jnp.eye(Q.inputs)))


def left_fraction(factors: CoprimeFactors, Q: StateSpace) -> StateSpace:
    """[Ŷ, -X̂] = [V̂ + Q N̂, -(Û + Q M̂)], so that K = Ŷ⁻¹ X̂."""
    return hstack(StateSpace.static(jnp.eye(Q.outputs)), -Q) @ factors.left


@refusing_foreign
def controller_from_q(
    factors: CoprimeFactors, Q: StateSpace, form: Literal["lft", "right", "left"] = "lft"
) -> StateSpace:
    """K = LFT(O_y, Q) = (U + M Q)(V + N Q)⁻¹ = (V̂ + Q N̂)⁻¹(Û + Q M̂).

    The three forms have one transfer matrix. Only "lft" has no spare copies of states, so use it to
    close a loop.
    """
    split = Q.outputs
    if form == "lft":
        return lft(generator(factors), Q)
    if form == "right":
        fraction = right_fraction(factors, Q)
        return fraction[:split, :] @ inverse(fraction[split:, :])
    if form == "left":
        fraction = left_fraction(factors, Q)
        return inverse(fraction[:, :split]) @ -fraction[:, split:]
    raise InputError(f'form must be "lft", "right" or "left", not {form!r}.')


@refusing_foreign
def q_from_controller(factors: CoprimeFactors, K: StateSpace) -> StateSpace:
    """Q = (V̂ K - Û)(M̂ - N̂ K)⁻¹, with the poles of the loop of P22 and K: stable when K stabilises."""
    P, F, L = factors.P22, factors.F, factors.L
    return lft(StateSpace(P.A, jnp.hstack([-L, P.B]), jnp.vstack([-F, P.C]), _crossover(P.D)), K)
