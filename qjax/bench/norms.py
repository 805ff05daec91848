"""Measures of one closed loop in NumPy, with their gradients in its matrix [[A, B], [C, D]]."""

import numpy as np
import scipy

from qjax.problem.judging.loops import Loop
from qjax.quantum.goals.sensing import ReferredNoise

ON_AXIS = 1e-14  # of the fastest rate: a pole this near the axis does not count as stable
LEVEL_GAP, MOST_LEVELS = 1e-8, 20  # of the level-set iteration, which converges quadratically
NEAR_AXIS = 1e-3  # generous, since a false crossing costs only one more frequency
FAR = 1e9  # times the fastest pole, where only the feedthrough is left

Measured = tuple[float, np.ndarray | None]
UNSTABLE: Measured = np.inf, None


def h2_squared(loop: Loop, with_slope: bool) -> Measured:
    """By Bartels and Stewart's method. The feedthrough is taken to be zero."""
    if not loop.A.size:
        return 0.0, np.zeros(loop.D.shape) if with_slope else None
    T, Z = scipy.linalg.schur(loop.A, check_finite=False)
    if T.diagonal().max() >= -ON_AXIS * np.abs(T).max():
        return UNSTABLE
    B, C = Z.T @ loop.B, loop.C @ Z
    P, scale, _ = scipy.linalg.lapack.dtrsyl(T, T, -B @ B.T, tranb="T")
    seen = C @ P / scale
    cost = max(float(np.sum(seen * C)), 0.0)
    if not with_slope:
        return cost, None
    Q, other_scale, _ = scipy.linalg.lapack.dtrsyl(T, T, -C.T @ C, trana="T")
    Q = Z @ Q / other_scale
    return cost, 2 * np.block([[Q @ P @ Z.T / scale, Q @ B], [seen @ Z.T, np.zeros(loop.D.shape)]])


def peak_gain(loop: Loop, with_slope: bool) -> Measured:
    """The H-infinity norm, by the level sets of Bruinsma and Steinbuch."""
    if not loop.settles:
        return UNSTABLE
    omega, peak, where = landmarks(loop), 0.0, np.zeros(1)
    for _ in range(MOST_LEVELS):
        gains = np.linalg.svd(loop.response(omega), compute_uv=False)[:, 0]
        if gains.max() <= peak * (1 + LEVEL_GAP):
            break
        peak, where = float(gains.max()), omega[[gains.argmax()]]
        crossings = _crossings(loop, peak * (1 + LEVEL_GAP))
        if len(crossings) < 2:
            break
        omega = (crossings[1:] + crossings[:-1]) / 2
    return peak, smooth_peak(loop, where, 1 / LEVEL_GAP)[1] if with_slope else None


def smooth_peak(loop: Loop, omega: np.ndarray, sharpness: float) -> Measured:
    """(Σ σᵖ)^(1/p) over the singular values at `omega`."""
    U, gains, Vh = np.linalg.svd(loop.response(omega), full_matrices=False)
    peak, weights = soft_maximum(gains, sharpness)
    return peak, _through_response(loop, omega, U * weights[:, None] @ Vh)


def referred_noise(loop: Loop, goal: ReferredNoise, with_slope: bool) -> Measured:
    if not loop.settles:
        return UNSTABLE
    omega, weights = goal.nodes(loop.poles)
    response = loop.response(omega)
    power = np.abs(response[:, 0]) ** 2
    if not power[:, 0].all():
        return UNSTABLE
    terms = weights * goal.ratio(response, omega)
    if not with_slope:
        return float(terms.sum()), None
    shares = np.where(np.arange(power.shape[1]), power[:, 1:].sum(axis=1, keepdims=True), -power[:, :1])
    return float(terms.sum()), _through_response(
        loop, omega, 2 * response * (terms[:, None] / shares)[:, None]
    )


def abscissa(loop: Loop) -> Measured:
    """The real part of the rightmost pole. Its gradient is good enough to steer by, even where poles meet."""
    slope = np.zeros(np.add(loop.A.shape, loop.D.shape))
    if not loop.A.size:
        return -np.inf, slope
    poles, left, right = scipy.linalg.eig(loop.A, left=True)
    last = poles.real.argmax()
    if overlap := left[:, last].conj() @ right[:, last]:
        slope[: len(poles), : len(poles)] = (np.outer(left[:, last].conj(), right[:, last]) / overlap).real
    return float(poles[last].real), slope


def soft_maximum(values: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
    """The p-norm of values that are not negative, and its gradient."""
    if not values.max() > 0:
        return 0.0, np.zeros(values.shape)
    norm = values.max() * np.sum((values / values.max()) ** sharpness) ** (1 / sharpness)
    return float(norm), (values / norm) ** (sharpness - 1)


def landmarks(loop: Loop) -> np.ndarray:
    """Frequencies near which the gain may peak: zero, those of each pole, and infinity."""
    poles = loop.poles
    return np.unique(np.r_[0.0, np.abs(poles.imag), np.abs(poles), FAR * np.abs(poles).max(initial=0.0)])


def _through_response(loop: Loop, omega: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The gradient of a function that changes by Σ Re tr(slopes* dG) with the response G at `omega`."""
    pencils = 1j * omega[:, None, None] * np.eye(len(loop.A)) - loop.A
    rows = np.concatenate([np.linalg.solve(pencils.mT, loop.C.T) @ slopes.conj(), slopes.conj()], axis=1)
    return np.hstack([(rows @ np.linalg.solve(pencils, loop.B).mT).sum(axis=0), rows.sum(axis=0)]).real


def _crossings(loop: Loop, level: float) -> np.ndarray:
    """The frequencies at which a singular value may equal `level`, which is above those of D."""
    A, B, C, D = loop.A, loop.B / level**0.5, loop.C / level**0.5, loop.D / level
    gain = np.linalg.solve(np.eye(D.shape[1]) - D.T @ D, np.hstack([D.T @ C, B.T]))
    hamiltonian = np.block([[A, np.zeros(A.shape)], [-C.T @ C, -A.T]]) + np.vstack([B, -C.T @ D]) @ gain
    roots = np.linalg.eigvals(hamiltonian)
    return np.unique(np.abs(roots.imag[np.abs(roots.real) <= NEAR_AXIS * np.abs(roots)]))
