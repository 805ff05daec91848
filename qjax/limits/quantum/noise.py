"""The noise that a controller must add to be realizable, and the fields that can supply it."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int

from qjax._checks import InputError
from qjax.limits.quantum.kernels import congruence, gram
from qjax.limits.quantum.loop import Loop, signatures
from qjax.linalg.basics import squared_modulus
from qjax.linalg.small import products
from qjax.problem.statement import Problem
from qjax.systems import StateSpace, frequency_response
from qjax.youla import CoprimeFactors, model_matching

# A coupling this much weaker than the plant's strongest is rounding.
UNCOUPLED = 1e-13


def quantum_spectrum(
    problem: Problem, factors: CoprimeFactors, Q: StateSpace, omega: Float[ArrayLike, " f"]
) -> Float[Array, " f"]:
    """‖T0 + T1 Q T2‖²_F + ‖T1 iC(Q) T1*‖_nuclear at each ω: the loop's spectrum, with the least added noise.

    C(Q) is the commutator that the controller misses, which extra vacuum fields make up. The integral over
    all real ω / 2π is E(Q), whose least value is the quantum limit of an H2 problem with pumps allowed.

    Args:
        problem: gives the plant and the weights.
        factors: of the block of `problem.plant` that the controller sees.
        Q: stable, with `problem.width` inputs and outputs.
        omega: angular frequencies.
    """
    width = problem.width
    if not isinstance(Q, StateSpace) or Q.D.shape != (width, width):
        raise InputError(
            f"Q must be a StateSpace with {width} inputs and outputs, two for each controller field. "
            "For a YoulaParameter, pass Q.system()."
        )
    matching = model_matching(problem.plant, factors, problem.input_weight, problem.output_weight)
    response, left = (frequency_response(system, omega) for system in (matching.system, factors.left))
    T0, T1, T2 = response[:, :-width, :-width], response[:, :-width, -width:], response[:, -width:, :-width]
    steered = products(T1, frequency_response(Q, omega))
    fraction = products(T1, left[:, :width]) - products(steered, left[:, width:])
    missing = congruence(fraction, jnp.subtract(*signatures(width)))
    power = squared_modulus(T0 + products(steered, T2)).sum(axis=(1, 2))
    return power + jnp.abs(jnp.linalg.eigvalsh(missing)).sum(axis=1)


class Fields(NamedTuple):
    """The controller's input fields that are tied to nothing else, and so can stand in for extra ones."""

    vacuum: Int[Array, ""]  # those whose noise the cost counts
    silent: Bool[Array, ""]  # whether there are enough whose noise it drops, so that added noise is free

    @staticmethod
    def of(plant: StateSpace, width: int) -> "Fields":
        def by_field(rows: Array) -> Array:
            return jnp.abs(rows).reshape(width // 2, -1).max(axis=1)

        noise, drive = plant.D[-width:, :-width], jnp.vstack([plant.B, plant.D])
        signal = jnp.hstack([plant.C[-width:], plant.D[-width:, -width:]])
        tiny = UNCOUPLED * jnp.maximum(jnp.abs(drive).max(), jnp.abs(signal).max())
        shared = noise @ drive[:, :-width].T - jnp.eye(len(drive))[-width:]
        idle = by_field(signal) <= tiny
        silent, live = idle & (by_field(noise) <= tiny), by_field(drive[:, -width:].T) > tiny
        return Fields((idle & (by_field(shared) <= tiny)).sum(), silent.sum() >= live.sum())


def least_noise(loop: Loop, R: Complex[Array, "r y"], passive: bool) -> Complex[Array, "2 r r"]:
    """Two matrices that the added noise must reach: ±iC, or for a passive controller C₊ + C₋ twice."""
    plus, minus = loop.deficits(R)
    return jnp.stack([plus + minus] * 2 if passive else [plus - minus, minus - plus])


def spectrum(
    loop: Loop, R: Complex[Array, "r y"], passive: bool, peak: bool, silent: Array
) -> Float[Array, ""]:
    """The trace, or the largest eigenvalue, of the loop's spectral density with the least added noise."""
    noise, G = jnp.where(silent, 0.0, least_noise(loop, R, passive)), loop.closed(R)
    if peak:
        return jnp.linalg.eigvalsh(gram(G) + congruence(loop.U, noise)).max()
    # U has orthonormal columns or shorter ones, so leaving it out can only overstate the noise.
    return squared_modulus(G).sum() + jnp.abs(jnp.linalg.eigvalsh(noise[0])).sum()


def noise_by_field(parts: Complex[Array, "2 r r"], price: Complex[Array, "r r"]) -> Float[Array, " r"]:
    """What each extra field's noise costs, the largest first. It supplies one eigenvalue of each part."""
    root = jnp.linalg.cholesky(price)
    return jnp.maximum(jnp.linalg.eigvalsh(congruence(root.conj().T, parts)), 0.0).sum(axis=0)[::-1]
