import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qjax
from qjax.files import to_control
from qjax.problem.judging.smooth_peak import log_smooth_peak


@pytest.mark.parametrize("size", [2, 4])
def test_the_smooth_peak_has_a_hessian_at_repeated_singular_values(size):
    rng = np.random.default_rng(size)
    base = np.stack([0.9 * np.eye(size), np.linalg.qr(rng.normal(size=(size, size)))[0]]) + 0j
    change = rng.normal(size=base.shape) + 1j * rng.normal(size=base.shape)

    def expected(t):
        return np.log(np.sum(np.linalg.svd(base + t * change, compute_uv=False) ** 16)) / 16

    def peak(t):
        return log_smooth_peak(base + t * change, jnp.array(16.0))

    values = jax.jit(lambda t: (peak(t), jax.grad(peak)(t), jax.hessian(peak)(t)))(0.0)
    low, middle, high = map(expected, (-1e-4, 0.0, 1e-4))
    np.testing.assert_allclose(
        values, [middle, (high - low) / 2e-4, (high - 2 * middle + low) / 1e-8], rtol=1e-4
    )


def test_the_smooth_cost_falls_to_the_exact_one(atom):
    problem, K = atom.replace(norm="hinf"), qjax.synthesize(atom, starts=8).controller
    exact = control.linfnorm(to_control(atom.plant).lft(to_control(K)))[0]
    assert float(qjax.cost(problem, K)) == pytest.approx(exact, rel=1e-8)
    blunt, sharp = (qjax.smooth_cost(problem, K, np.linspace(0, 0.5, 2001), p) for p in (8, 1e5))
    assert blunt > sharp and float(sharp) == pytest.approx(exact, rel=1e-4)
