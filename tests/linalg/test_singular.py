import jax
import numpy as np
import pytest

from qjax.linalg.singular import largest_singular_value, rough_singular_value
from tests.linalg.helpers import normal

GAPS = np.r_[0, np.geomspace(1e-16, 0.9, 200)]


def with_gaps(rng, rows, columns):
    """Matrices whose singular values are 1, 1 - gap, and lower."""
    left, _, right = np.linalg.svd(normal(rng, (len(GAPS), rows, columns), complex), full_matrices=False)
    values = (1 - GAPS[:, None]) * np.r_[1, 1, rng.uniform(size=min(rows, columns) - 2)]
    values[:, 0] = 1
    return left * values[:, None] @ right


@pytest.mark.parametrize("shape", [(2, 3), (4, 4), (12, 9)])
def test_exact_however_close_the_next_value(shape):
    matrices = with_gaps(np.random.default_rng(0), *shape)
    np.testing.assert_allclose(jax.vmap(largest_singular_value)(matrices), 1, rtol=2e-13)


def test_the_rough_form_is_low_only_for_a_close_second():
    errors = 1 - np.asarray(jax.vmap(rough_singular_value)(with_gaps(np.random.default_rng(1), 4, 4)))
    assert errors.min() > -1e-14 and errors.max() < 1e-3 and errors[GAPS > 0.03].max() < 1e-13


def test_real_and_zero_matrices():
    M = normal(np.random.default_rng(2), (3, 3))
    assert float(largest_singular_value(M)) == pytest.approx(np.linalg.norm(M, 2), rel=1e-14)
    assert largest_singular_value(0 * M) == 0
