"""Systems for the tests, and a NumPy reference for their response."""

import jax
import numpy as np

from qjax._jax.versions import QUICK_TO_COMPILE
from qjax.systems import StateSpace
from tests.linalg.helpers import hurwitz, normal


def matrices(system):
    return tuple(np.asarray(M) for M in (system.A, system.B, system.C, system.D))


def random_system(rng, states=4, outputs=3, inputs=3, dtype=float, feedthrough=1.0):
    B, C, D = (
        normal(rng, shape, dtype) for shape in [(states, inputs), (outputs, states), (outputs, inputs)]
    )
    return StateSpace(hurwitz(rng, states, dtype) if states else [], B, C, feedthrough * D)


def transfer(system, s):
    A, B, C, D = matrices(system)
    return C @ np.linalg.solve(np.multiply.outer(s, np.eye(len(A))) - A, B) + D


def in_basis(system, T):
    A, B, C, D = matrices(system)
    return StateSpace(np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, D)


def in_units(system, rate, scales):
    """G(s / rate), with the states scaled."""
    A, B, C, D = matrices(system)
    return StateSpace(rate * A * scales / scales[:, None], rate * B / scales[:, None], C * scales, D)


def moved(system, direction, t):
    """system + t direction, entry by entry. It stays in NumPy for a Python t, and so compiles nothing."""
    convert = np.asarray if isinstance(t, float) else lambda M: M
    return jax.tree.map(lambda M, dM: convert(M) + t * convert(dM), system, direction)


def batch(systems):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *systems)


def resonance(frequency, damping):
    """ω² / (s² + 2 ζ ω s + ω²), in companion form."""
    return StateSpace(
        [[0, 1], [-(frequency**2), -2 * damping * frequency]], [[0], [frequency**2]], [[1, 0]], 0
    )


def cavity(detuning=1.0):
    """A one-sided cavity with a decay rate of 1, which reflects everything."""
    return StateSpace([[-0.5, detuning], [-detuning, -0.5]], -np.eye(2), np.eye(2), np.eye(2))


def cascade(count):
    """Identical cavities in a row, in NumPy: A is made of Jordan blocks."""
    A, B, C, D = matrices(cavity())
    chain = np.kron(np.eye(count), A) + np.kron(np.tri(count, k=-1), B @ C)
    return StateSpace(chain, np.tile(B, (count, 1)), np.tile(C, count), D)


def quick_jit(function, **options):
    """For a large program that runs briefly."""
    quick = QUICK_TO_COMPILE | {"xla_backend_optimization_level": 0}
    return jax.jit(function, compiler_options=quick, **options)
