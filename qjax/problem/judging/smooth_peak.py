"""A smooth stand-in for the largest singular value over a grid."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from qjax.linalg.small import products


def log_smooth_peak(responses: Complex[Array, "f p m"], sharpness: Array) -> Float[Array, ""]:
    """log (Σ σᵖ)^(1/p) over all singular values at all frequencies, with p = `sharpness` ≥ 4.

    Its first and second derivatives are right where singular values repeat.
    """
    if responses.shape[1] > responses.shape[2]:
        responses = responses.mT
    gram = products(responses, responses.conj().mT)
    values, vectors = _eigh(jax.lax.stop_gradient(gram))
    top = values.max() + 1e-300
    total = _trace_power(gram / top, jnp.clip(values / top, 0.0, 1.0), vectors, sharpness / 2)
    return jnp.log(top) / 2 + jnp.log(total + 1e-300) / sharpness


def _eigh(gram: Complex[Array, "f p p"]) -> tuple[Array, Array]:
    if gram.shape[-1] != 2:
        return jnp.linalg.eigh(gram, symmetrize_input=False)
    # One field in or out is the common case, and the closed form is far quicker than batched LAPACK.
    a, b, off = gram[:, 0, 0].real, gram[:, 1, 1].real, gram[:, 1, 0]
    radius, angle = jnp.hypot((a - b) / 2, jnp.abs(off)), jnp.arctan2(2 * jnp.abs(off), a - b) / 2
    cos, sin = jnp.cos(angle), jnp.sin(angle) * jnp.where(off == 0, 1.0, jnp.sign(off))
    vectors = jnp.stack([jnp.stack([cos, -sin.conj()], -1), jnp.stack([sin, cos], -1)], -2)
    return (a + b)[:, None] / 2 + radius[:, None] * jnp.array([1.0, -1.0]), vectors


@jax.custom_jvp
def _trace_power(matrix: Array, values: Array, vectors: Array, power: Array) -> Array:
    return jnp.sum(values**power)


@_trace_power.defjvp
def _trace_power_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    matrix, values, vectors, power = primals
    slope = power * _matrix_power(matrix, values, vectors, power - 1)
    return _trace_power(*primals), jnp.sum(slope.conj() * tangents[0]).real


@jax.custom_jvp
def _matrix_power(matrix: Array, values: Array, vectors: Array, power: Array) -> Array:
    return products(vectors * (values**power)[:, None, :], vectors.conj().mT)


@_matrix_power.defjvp
def _matrix_power_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The Daleckii-Krein formula: divided differences of the power, in the eigenbasis."""
    _, values, vectors, power = primals
    x, y = values[:, :, None], values[:, None, :]
    close = jnp.abs(x - y) * power < 1e-6
    apart = (x**power - y**power) / jnp.where(close, 1.0, x - y)
    differences = jnp.where(close, power * ((x + y) / 2) ** (power - 1), apart)
    adjoint = vectors.conj().mT
    return _matrix_power(*primals), vectors @ (differences * (adjoint @ tangents[0] @ vectors)) @ adjoint
