"""Orthonormal rational functions, the poles that they are given, and a quadrature that suits them.

Each pole stands for a conjugate pair, and so for two real functions.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from qjax.linalg.basics import squared_modulus
from qjax.systems import StateSpace

# Nodes are sought between e^-40 and e^40, and this many halvings leave only rounding.
LOG_RANGE = 40.0
BISECTIONS = 52
# The order of the differences that tell what a grid resolves from what it does not.
ROUGHNESS_ORDER = 8


class Expansion(eqx.Module):
    """The stable transfer matrix Σ q_j φ_j(s), with real q_j and the functions φ_j of `basis_functions`."""

    poles: Complex[Array, " pairs"]
    coefficients: Float[Array, "functions rows columns"]

    def system(self) -> StateSpace:
        """Each pair of poles is an all-pass section that feeds the next, and the functions are its states."""
        _, rows, columns = self.coefficients.shape
        b = jnp.kron(2 * jnp.sqrt(-self.poles.real), np.array([1, 0]))
        turn = jnp.kron(jnp.diag(jnp.abs(self.poles)), np.array([[0, -1], [1, 0]]))
        A, identity = turn - jnp.tril(jnp.outer(b, b), -1) - jnp.diag(b**2 / 2), jnp.eye(columns)
        C = self.coefficients.transpose(1, 0, 2).reshape(rows, -1)
        return StateSpace(
            jnp.kron(A, identity), jnp.kron(b[:, None], identity), C, jnp.zeros((rows, columns))
        )


def basis_functions(
    poles: Complex[Array, " pairs"], omega: Float[Array, " f"]
) -> Complex[Array, "f 2*pairs"]:
    """The real Takenaka-Malmquist (Kautz) functions at iω. They are orthonormal in H2."""
    s = 1j * omega[:, None]
    denominator = (s - poles) * (s - poles.conj())
    all_pass = denominator.conj() / denominator
    earlier = jnp.cumprod(jnp.hstack([jnp.ones_like(s), all_pass[:, :-1]]), axis=1)
    common = 2 * jnp.sqrt(-poles.real) * earlier / denominator
    return jnp.stack([s * common, jnp.abs(poles) * common], axis=2).reshape(len(s), -1)


def quadrature(
    poles: Complex[Array, " pairs"], shares: Float[Array, " pairs"], count: int
) -> tuple[Float[Array, " count"], Float[Array, " count"]]:
    """Positive nodes and weights for ∫ f dω / 2π over all real ω, where f is even.

    It is the midpoint rule in the phase of the all-pass function with these poles, each counted by its share.
    The nodes of one rule are the middle ones of each three in the rule with three times as many.
    """
    decay, size = -poles.real, squared_modulus(poles)
    step = jnp.pi * shares.sum() / count
    targets = (jnp.arange(count) + 0.5) * step

    def halve(k: Array, logarithm: Array) -> Array:
        omega = jnp.exp(logarithm)[:, None]
        phase = jnp.arctan2(2 * decay * omega, size - omega**2) @ shares
        return logarithm + jnp.where(phase < targets, 1, -1) * LOG_RANGE * 0.5 ** (k + 1)

    omega = jnp.exp(lax.fori_loop(0, BISECTIONS, halve, jnp.zeros(count)))
    slope = sum(decay / squared_modulus(1j * sign * omega[:, None] - poles) for sign in (1, -1)) @ shares
    return omega, step / (jnp.pi * slope)


def quadrature_error(terms: Float[Array, " f"]) -> Float[Array, ""]:
    """An estimate from above of the error in the sum of a quadrature's terms.

    It is the size of what alternates from node to node, which is all of a spike, half of a jump, and far more
    than the error where the terms are smooth. Unlike the difference of two rules, it cannot vanish by chance.
    """
    mirrored = jnp.pad(terms, ROUGHNESS_ORDER // 2, mode="symmetric")
    return 2 * jnp.abs(jnp.diff(mirrored, ROUGHNESS_ORDER)).sum() / 2**ROUGHNESS_ORDER


def grid_peak(values: Float[Array, " f"]) -> Float[Array, ""]:
    """The largest value, with twice what a parabola through its neighbours can add between the nodes."""
    return (values + jnp.abs(jnp.diff(jnp.pad(values, 1, mode="edge"), 2)) / 4).max()


def spread(
    candidates: Complex[Array, " c"], merits: Float[Array, " c"], count: int
) -> Complex[Array, " count"]:
    """Poles among `candidates`, each where those before it leave the most to be represented (Leja points).

    That share of 1 / (s - candidate) is the modulus of their all-pass function, which `merits` multiply.
    """

    def choose(scores: Array, _: None) -> tuple[Array, Array]:
        pole = candidates[jnp.argmax(scores)]
        pair = jnp.stack([pole, pole.conj()])[:, None]
        left = jnp.abs((candidates - pair) / (candidates + pair.conj())).prod(axis=0)
        return scores + jnp.log(jnp.maximum(left, 1e-2)), pole

    return lax.scan(choose, jnp.log(merits), length=count)[1]
