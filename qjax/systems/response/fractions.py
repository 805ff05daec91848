"""Sums of partial fractions on a grid, Σₖ simpleₖ / (iω - λₖ) + doubleₖ / (iω - λₖ)².

Each is one real matrix product: real functions of ω, times weights that do not depend on ω. A pole is
λ = a + ib throughout.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from qjax.linalg.small import unrolled_product
from qjax.systems.response.grid import Frequencies
from qjax.systems.response.modes import Poles

Numerators = Complex[Array, "n channels"]
Sum = Complex[Array, "frequencies channels"]
Functions = Float[Array, "frequencies functions"]
Weights = Float[Array, "2 functions channels"]  # for the real part of the sum, and for its imaginary part

# Up to here one fused loop beats a library product, which has to wake the thread pool.
LONGEST_FUSED_SUM = 8
# Its square is finite and its fourth power is not, so the term of a pair comes out as exactly zero.
HIGHEST_PAIRED_FREQUENCY = 1e150


def complex_sum(
    poles: Poles, omega: Frequencies, simple: Numerators, double: Numerators | None = None
) -> Sum:
    """For any poles. With x = ω - b and q = 1 / (a² + x²), 1 / (iω - λ) = -(a + ix) q."""
    a, x = poles.real[:, None], omega[:, None] - poles.imag
    q = 1 / (poles.real**2 + x**2)
    functions, weights = [q, x * q], [-a * simple, -1j * simple]
    if double is not None:
        functions += [q * q, x * q * q]
        weights = [weights[0] - double, weights[1], 2 * a**2 * double, 2j * a * double]
    weight = jnp.vstack(weights)
    product = _value_product if double is None else _derivative_product
    return lax.complex(*product(jnp.hstack(functions), jnp.stack([weight.real, weight.imag])))


def real_sum(poles: Poles, omega: Frequencies, simple: Numerators, double: Numerators | None = None) -> Sum:
    """For a real system, whose terms come in conjugate pairs. That halves the work.

    A pair has the denominator Δ = e - 2iaω, with e = |λ|² - ω². Its upper pole is given the function
    d = 1 / |Δ|², and its lower pole e d. A real pole is given d = 1 / (a² + ω²). The real part of the sum is
    a combination of these, and the imaginary part is ω times another.
    """
    a, b = poles.real, poles.imag
    w = jnp.clip(omega, -HIGHEST_PAIRED_FREQUENCY, HIGHEST_PAIRED_FREQUENCY)[:, None]
    e = a**2 + (b - w) * (b + w)
    d = 1 / jnp.where(b == 0, a**2 + omega[:, None] ** 2, e**2 + (2 * a * w) ** 2)
    functions, weights = d * jnp.where(b < 0, e, 1.0), _simple_weights(a[:, None], b[:, None], simple)
    if double is None:
        real, imag = _value_product(functions, weights)
    else:
        more, higher = _double_weights(a[:, None], b[:, None], double)
        functions, weights = jnp.hstack([functions, functions * d]), jnp.hstack([weights + more, higher])
        real, imag = _derivative_product(functions, weights)
    return lax.complex(real, w * imag)


def sum_for(A: Array) -> Callable[..., Sum]:
    """The quickest sum over the poles of A."""
    return complex_sum if jnp.iscomplexobj(A) else real_sum


def _simple_weights(a: Array, b: Array, r: Numerators) -> Weights:
    """The fractions of a pair add up to (α + iωβ) / Δ."""
    alpha, beta = -2 * (a * r.real + b * r.imag), 2 * r.real
    return _by_pole(
        b,
        upper=(-2 * a * (a**2 + b**2) * beta, 2 * a * alpha),
        lower=(alpha + 2 * a * beta, beta),
        real=(-a * r.real, -r.real),
    )


def _double_weights(a: Array, b: Array, r: Numerators) -> tuple[Weights, Weights]:
    """For the functions, and for the functions times d. A pair adds up to 2 Re r / Δ + (α + iωβ) / Δ²."""
    alpha, beta = 4 * b * (a * r.imag - b * r.real), -4 * b * r.imag
    gamma, square, zero = alpha + 2 * a * beta, a**2 + b**2, jnp.zeros(r.shape)
    return _by_pole(
        b, upper=(alpha + 4 * a * beta, beta + 4 * a * r.real), lower=(2 * r.real, zero), real=(-r.real, zero)
    ), _by_pole(
        b,
        upper=(-8 * a**2 * square * gamma, -8 * a**2 * square * beta),
        lower=(8 * a**2 * gamma - 4 * a * square * beta, 4 * a * gamma),
        real=(2 * a**2 * r.real, 2 * a * r.real),
    )


def _by_pole(b: Array, upper: tuple, lower: tuple, real: tuple) -> Weights:
    return jnp.where(b > 0, jnp.stack(upper), jnp.where(b < 0, jnp.stack(lower), jnp.stack(real)))


def _product(functions: Functions, weights: Weights) -> list[Array]:
    return jnp.split(functions @ jnp.hstack(list(weights)), 2, axis=1)


def _value_product(functions: Functions, weights: Weights) -> list[Array]:
    if functions.shape[1] > LONGEST_FUSED_SUM:
        return _product(functions, weights)
    # Or XLA would compute the functions again for each channel.
    functions, weights = lax.optimization_barrier((functions, weights))
    return [unrolled_product(functions, part) for part in weights]


def _derivative_product(functions: Functions, weights: Weights) -> list[Array]:
    """Double poles come from a derivative. A gradient transposes it, so store the functions that way."""
    return _product(lax.optimization_barrier(functions.T).T, weights)
