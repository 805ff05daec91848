"""The systems that are timed, as NumPy matrices (A, B, C, D)."""

import jax
import numpy as np

from qjax.systems import StateSpace


def random_stable(states, ports, seed=0, feedthrough=True):
    """Dense, with rates of order 1 and the slowest decay 0.1."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(states, states)) / np.sqrt(states)
    A -= (np.linalg.eigvals(A).real.max() + 0.1) * np.eye(states)
    B, C, D = (rng.normal(size=shape) for shape in [(states, ports), (ports, states), (ports, ports)])
    return A, B, C, feedthrough * D


def cavity_cascade(count):
    """Identical detuned cavities, each fed by the reflection of the one before. A is defective."""
    cavity, identity = np.array([[-0.5, 1.0], [-1.0, -0.5]]), np.eye(2)
    A = np.kron(np.eye(count), cavity) - np.kron(np.tri(count, k=-1), identity)
    return A, -np.tile(identity, (count, 1)), np.tile(identity, count), identity


def stacked(models):
    """One batch of systems, for `jax.vmap`."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *(StateSpace(*model) for model in models))


def grid(frequencies):
    return np.geomspace(1e-2, 1e2, frequencies)
