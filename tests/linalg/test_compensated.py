from fractions import Fraction

import jax
import numpy as np

from qjax.linalg.compensated import sum_of_products


def test_the_rounding_error_of_a_product_is_found_to_eight_digits():
    rng, exact = np.random.default_rng(0), np.vectorize(Fraction)
    left = rng.normal(size=(4, 30)) * [[1e-40], [0], [1], [1e40]]
    right = rng.normal(size=(30, 3)) * [1e-9, 1, 1e9]
    rounded = left @ right
    wanted = (exact(left) @ exact(right) - exact(rounded)).astype(float)
    np.testing.assert_allclose(jax.jit(sum_of_products)(-rounded, left, right), wanted, rtol=1e-8)
