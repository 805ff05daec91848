"""Sums of matrix products to nearly twice float64's digits, for residuals that cancel.

Each factor is cut into slices with so few bits that the product of two slices is exact (Ozaki's scheme),
so only the products with what is left are rounded. This is for use inside solvers: it has no derivative.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array

from qjax.linalg.balancing import nearest_power_of_two

# Of float64's 53 bits, one goes to the rounding of each scale and one to the two terms of a complex product.
EXACT_BITS = 50
SMALLEST_SCALE = 1e-280  # keeps the unit of a row of zeros a normal number


def sum_of_products(constant: Array, left: Array, right: Array) -> Array:
    """`constant + left @ right`, rounded only at the end. Stack the factors to add several products."""
    bits = (EXACT_BITS - math.ceil(math.log2(max(len(right), 1)))) // 2
    left_first, left_second, left_rest = _slices(left, bits, axis=1)
    right_first, right_second, right_rest = _slices(right, bits, axis=0)
    smallest = left_first @ right_rest + left_second @ (right - right_first) + left_rest @ right
    terms = left_first @ right_first, left_first @ right_second, left_second @ right_first
    total, lost = constant, smallest
    for term in terms:
        # Knuth's two-sum recovers the rounding error of each addition.
        new = total + term
        added = new - total
        lost += (total - (new - added)) + (term - added)
        total = new
    return total + lost


def _slices(matrix: Array, bits: int, axis: int) -> tuple[Array, Array, Array]:
    """The leading `bits` bits, counted from the largest entry along `axis`, the next ones, and the rest."""
    scale = nearest_power_of_two(jnp.max(jnp.abs(matrix), axis=axis, keepdims=True, initial=SMALLEST_SCALE))

    def rounded(values: Array, unit: Array) -> Array:
        return jnp.round(values * (1 / unit)) * unit

    first = rounded(matrix, scale * 2.0**-bits)
    second = rounded(matrix - first, scale * 4.0**-bits)
    return first, second, matrix - first - second
