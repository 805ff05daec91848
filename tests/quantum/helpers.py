"""Random realizable systems and reference results, in NumPy and SciPy."""

import numpy as np
from scipy.stats import unitary_group

from qjax import quantum
from qjax.systems import StateSpace


def J(size):
    return np.kron(np.eye(size // 2), [[0.0, 1.0], [-1.0, 0.0]])


def realified(matrix):
    return np.kron(matrix.real, np.eye(2)) - np.kron(matrix.imag, J(2))


def random_parameters(rng, modes, fields, passive=False):
    S = unitary_group.rvs(fields, random_state=rng) if fields > 1 else np.exp(1j * rng.normal(size=(1, 1)))
    M, R = rng.normal(size=(2 * fields, 2 * modes)), rng.normal(size=(2 * modes, 2 * modes))
    if passive:
        M, R = M - J(2 * fields) @ M @ J(2 * modes), R - J(2 * modes) @ R @ J(2 * modes)
    return realified(S), M / 2, (R + R.T) / 2


def random_oscillator(rng, modes, fields, passive=False):
    return quantum.oscillator(*random_parameters(rng, modes, fields, passive))


def matrices(system):
    return [np.asarray(matrix) for matrix in (system.A, system.B, system.C, system.D)]


def transformed(system, basis):
    A, B, C, D = matrices(system)
    return StateSpace(np.linalg.solve(basis, A @ basis), np.linalg.solve(basis, B), C @ basis, D)


def response(system, omega):
    A, B, C, D = matrices(system)
    return C @ np.linalg.solve(1j * omega * np.eye(len(A)) - A, B) + D


def amplitude_response(network, omega):
    """The response of the output annihilation operators to the input ones."""
    G = response(network.system, omega)
    return (G[::2, ::2] + G[1::2, 1::2] + 1j * (G[1::2, ::2] - G[::2, 1::2])) / 2
