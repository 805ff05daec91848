"""The closed loop as an affine function of Q: G = T0 + T1 Q T2."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from qjax._display import Shown
from qjax.systems import StateSpace, concatenate, frequency_response, lft, series
from qjax.systems.foreign import refusing_foreign
from qjax.youla.factors import CoprimeFactors, blocks


def with_weights(
    system: StateSpace,
    shape: tuple[int, int],
    input_weight: StateSpace | None,
    output_weight: StateSpace | None,
) -> StateSpace:
    """Weight the channels of `system` that a feedback of `shape` = (outputs, inputs) leaves open."""
    if input_weight is not None:
        system = series(concatenate(input_weight, StateSpace.static(jnp.eye(shape[0]))), system)
    if output_weight is not None:
        system = series(system, concatenate(output_weight, StateSpace.static(jnp.eye(shape[1]))))
    return system


class ModelMatching(Shown):
    """The stable system [[T0, T1], [T2, 0]], weights included, for a Q of `shape` = (outputs, inputs)."""

    system: StateSpace
    shape: tuple[int, int] = eqx.field(static=True)

    def terms(self) -> tuple[StateSpace, ...]:
        """(T0, T1, T2)."""
        return blocks(self.system, self.system.outputs - self.shape[1], self.system.inputs - self.shape[0])[
            :3
        ]

    def closed_loop(self, Q: StateSpace) -> StateSpace:
        """T0 + T1 Q T2."""
        return lft(self.system, Q)


@refusing_foreign
def model_matching(
    plant: StateSpace,
    factors: CoprimeFactors,
    input_weight: StateSpace | None = None,
    output_weight: StateSpace | None = None,
) -> ModelMatching:
    """T0 = W_out (P11 + P12 U M̂ P21) W_in, T1 = W_out P12 M and T2 = M̂ P21 W_in.

    `factors` must factor the plant's own realisation of P22. The states are the plant's and the observer's
    error, so no unstable pole is left to cancel.
    """
    F, L = factors.F, factors.L
    controls, sensors = shape = len(F), L.shape[1]
    P11, P12, P21, _ = blocks(plant, plant.outputs - sensors, plant.inputs - controls)
    A, steer, shown = plant.A, P12.B @ F, P12.D @ F
    system = StateSpace(
        jnp.block([[A + steer, -steer], [jnp.zeros_like(A), A + L @ P21.C]]),
        jnp.block([[P11.B, P12.B], [P11.B + L @ P21.D, jnp.zeros_like(P12.B)]]),
        jnp.block([[P11.C + shown, -shown], [jnp.zeros_like(P21.C), P21.C]]),
        jnp.block([[P11.D, P12.D], [P21.D, jnp.zeros((sensors, controls))]]),
    )
    return ModelMatching(with_weights(system, shape, input_weight, output_weight), shape)


def h2_gradient(matching: ModelMatching, Q: StateSpace, omega: Float[Array, " f"]) -> Complex[Array, "f u y"]:
    """∂E = 2 T1~ (T0 + T1 Q T2) T2~ at s = iω, the gradient of the squared H2 norm E.

    A stable, strictly proper change δQ changes E by Re ∫ trace(∂E* δQ) dω / 2π, over all real ω.
    """
    T0, T1, T2 = (frequency_response(term, omega) for term in matching.terms())
    return 2 * T1.conj().mT @ (T0 + T1 @ frequency_response(Q, omega) @ T2) @ T2.conj().mT
