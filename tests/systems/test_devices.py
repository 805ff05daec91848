"""What can be checked of the GPU path and of memory use without running either at full size."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qjax import linalg, systems
from tests.gpu_path import host_calls_on_cuda
from tests.systems.helpers import random_system

SYSTEM = random_system(np.random.default_rng(0), 4, 2, 2)
OMEGA = np.linspace(0, 10, 40)

KERNELS = {
    "lyapunov": lambda G: linalg.lyapunov(G.A, G.B @ G.B.T),
    "stable_lyapunov": lambda G: linalg.stable_lyapunov(G.A, G.B @ G.B.T),
    "is_hurwitz": lambda G: linalg.is_hurwitz(G.A) * G.D,
    "riccati": lambda G: linalg.riccati(G.A, G.B, G.C.T @ G.C, G.D.T @ G.D),
    "skew_factor": lambda G: linalg.skew_factor(G.A - G.A.T),
    "matmul and solve": lambda G: linalg.matmul(G.C, linalg.solve(G.A, G.B)),
    "balance": systems.balance,
    "lft": lambda G: systems.lft(systems.concatenate(G, G), systems.inverse(G)),
    "connections": lambda G: systems.series(
        systems.vstack(G, G - G), systems.hstack(G, systems.conjugate(G))
    ),
    "frequency_response": lambda G: systems.frequency_response(G, OMEGA),
    "resolvent_response": lambda G: systems.resolvent_response(G, OMEGA),
    "h2_norm": systems.h2_norm,
    "h2_squared": systems.h2_squared,
    "hinf_peak": systems.hinf_peak,
}


def total(tree):
    return sum(jnp.sum(leaf).real for leaf in jax.tree.leaves(tree))


@pytest.mark.parametrize("name", KERNELS)
def test_kernel_and_gradient_lower_for_cuda_with_no_host_callback(name):
    def both(system):
        return KERNELS[name](system), jax.grad(lambda G: total(KERNELS[name](G)))(system)

    assert not host_calls_on_cuda(both, SYSTEM)


def test_that_check_sees_eigenvalues():
    assert host_calls_on_cuda(jnp.linalg.eigvals, SYSTEM.A)


@pytest.mark.cpu_kernels
def test_a_gradient_stores_nothing_for_each_chunk():
    def working_memory(frequencies):
        gradient = jax.jit(jax.grad(lambda G, omega: systems.frequency_response(G, omega).real.sum()))
        omega = jax.ShapeDtypeStruct((frequencies,), float)
        return gradient.lower(system, omega).compile().memory_analysis().temp_size_in_bytes

    system = random_system(np.random.default_rng(1), 64, 2, 2)
    assert working_memory(2 * 10**6) - working_memory(10**6) < 1.25 * 16 * system.D.size * 10**6


@pytest.mark.cpu_kernels
def test_a_million_frequencies_need_less_working_memory_than_their_result():
    system = random_system(np.random.default_rng(1), 64, 2, 2)
    omega = jax.ShapeDtypeStruct((10**6,), float)
    memory = jax.jit(systems.frequency_response).lower(system, omega).compile().memory_analysis()
    # In one piece, the states' response alone would be 32 times the result.
    assert memory.temp_size_in_bytes < memory.output_size_in_bytes
