import re

import jax
import numpy as np
import pytest

from qjax.linalg import eigenvalues
from qjax.systems import StateSpace, frequency_response, hinf_norm

pytestmark = pytest.mark.cpu_kernels


def test_uneven_and_nested_batches_keep_their_order():
    A = np.random.default_rng(0).normal(size=(3, 43, 8, 8))
    np.testing.assert_allclose(np.asarray(eigenvalues(A)).prod(axis=-1), np.linalg.det(A), rtol=1e-9)


@pytest.mark.parametrize("kernel", [hinf_norm, lambda G: frequency_response(G, np.arange(40.0))])
def test_no_batch_of_eigenvalue_problems_is_large_enough_for_jaxlib_to_split(kernel):
    system = StateSpace(-np.eye(8), np.ones((8, 2)), np.ones((2, 8)), np.eye(2))
    systems = jax.tree.map(lambda M: jax.ShapeDtypeStruct((2, 256, *M.shape), M.dtype), system)
    text = jax.jit(jax.vmap(jax.vmap(kernel))).lower(systems).as_text()
    shapes = [
        [*map(int, s.split("x"))] for s in re.findall(r"@lapack_dgeev.* : \(tensor<([\dx]+)xf64>\)", text)
    ]
    assert shapes and all(10 * np.prod(shape) * shape[-1] <= 200_000 for shape in shapes)
