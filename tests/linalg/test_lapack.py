import re

import jax
import numpy as np
import pytest

from qjax._jax.versions import SPLITS_LAPACK_BATCHES
from qjax.linalg import eigenvalues, solve
from qjax.systems import StateSpace, frequency_response, hinf_norm
from qjax.youla import YoulaParameter

pytestmark = pytest.mark.cpu_kernels


def test_uneven_and_nested_batches_keep_their_order():
    A = np.random.default_rng(0).normal(size=(3, 43, 8, 8))
    np.testing.assert_allclose(np.asarray(eigenvalues(A)).prod(axis=-1), np.linalg.det(A), rtol=1e-9)


def test_grouped_calls_give_the_right_values_and_derivatives():
    rng = np.random.default_rng(1)
    A, b = rng.normal(size=(37, 20, 20)) + 9 * np.eye(20), rng.normal(size=(37, 20, 20))
    np.testing.assert_allclose(jax.vmap(solve)(A, b), np.linalg.solve(A, b), atol=1e-12)
    slope = jax.grad(lambda b: jax.vmap(solve)(A, b).sum())(b)
    np.testing.assert_allclose(slope, np.linalg.solve(A.mT, np.ones_like(b)), atol=1e-12)


KERNELS = {
    "hinf": hinf_norm,
    "response": lambda G: frequency_response(G, np.arange(40.0)),
    "gradient of a solve": jax.grad(lambda G: solve(G.A, G.B).sum()),
    "youla": lambda G: YoulaParameter.from_system(G).system(),
}


@pytest.mark.skipif(not SPLITS_LAPACK_BATCHES, reason="this jaxlib splits no batch")
@pytest.mark.parametrize("name", KERNELS)
def test_no_batch_under_a_users_vmap_is_large_enough_for_jaxlib_to_split(name):
    system = StateSpace(-np.eye(12), np.ones((12, 2)), np.ones((2, 12)), np.eye(2))
    systems = jax.tree.map(lambda M: jax.ShapeDtypeStruct((2, 256, *M.shape), M.dtype), system)
    text = jax.jit(jax.vmap(jax.vmap(KERNELS[name]))).lower(systems).as_text()
    calls = re.findall(r"@lapack_[dz](\w+?)_ffi.* : \(tensor<([\dx]+)x(?:f64|complex)", text)
    assert calls
    for routine, shape in calls:
        *batch, rows, columns = map(int, shape.split("x"))
        operations = (10 if routine == "geev" else 1) * np.prod(batch) * rows * columns * min(rows, columns)
        assert operations <= 200_000 or np.prod(batch) == 1, (routine, shape)
