"""A system from its zeros and poles, as a cascade of first- and second-order sections.

No polynomial is formed, and A is block upper triangular, so its eigenvalues are the poles as given.
"""

from dataclasses import dataclass, field

import numpy as np

from qjax.files.systems.libraries.transfer_functions import require_proper

Realization = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
Roots = list[complex]

# Roots this close, for their size, are conjugates that rounding has parted.
CONJUGATE_TOLERANCE = 1e-13


@dataclass(eq=False)
class _Section:
    poles: Roots
    zeros: Roots = field(default_factory=list)


def from_roots(zeros: np.ndarray, poles: np.ndarray, gain: complex) -> Realization:
    """gain Π(s - zero) / Π(s - pole), which is real if the gain is and the roots come in conjugate pairs."""
    if gain == 0:
        zeros = poles = np.zeros(0)
    require_proper(len(zeros), len(poles))
    zero_groups, pole_groups = _conjugate_groups(zeros), _conjugate_groups(poles)
    is_real = np.imag(gain) == 0
    if zero_groups is None or pole_groups is None or not is_real:
        zero_groups, pole_groups, is_real = [[zero] for zero in zeros], [[pole] for pole in poles], False

    wire: Realization = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    A, B, C, D = wire
    for section in _sections(zero_groups, pole_groups):
        (a, b, c, d), size = _normalised(section)
        A = np.block([[a, b @ C], [np.zeros((len(A), len(a))), A]])
        B, C, D = np.vstack([b @ D, B]), np.hstack([c, d @ C]), d @ D
        gain = gain * size
    C, D = gain * C, gain * D
    return (A.real, B.real, C.real, D.real) if is_real else (A, B, C, D)


def _conjugate_groups(roots: np.ndarray) -> list[Roots] | None:
    """Conjugate pairs and then real roots, or None if a complex root has no partner."""
    is_real = np.abs(roots.imag) <= CONJUGATE_TOLERANCE * np.abs(roots)
    upper, lower = (list(roots[~is_real & (sign * roots.imag > 0)]) for sign in (1, -1))
    if len(upper) != len(lower):
        return None
    for root in upper:
        partner = lower.pop(np.argmin(np.abs(np.conj(lower) - root)))
        if abs(partner.conjugate() - root) > CONJUGATE_TOLERANCE * abs(root):
            return None
    return [[root, root.conjugate()] for root in upper] + [[root] for root in roots[is_real].real]


def _sections(zero_groups: list[Roots], pole_groups: list[Roots]) -> list[_Section]:
    """Each zero joins the nearest pole that has room for it. Pairs come first, since they need more."""
    sections = [_Section(poles) for poles in pole_groups]

    def nearest(zero: complex, room: int) -> list[_Section]:
        free = [section for section in sections if len(section.poles) - len(section.zeros) >= room]
        return sorted(free, key=lambda section: abs(section.poles[0] - zero))

    for zeros in zero_groups:
        if not nearest(zeros[0], len(zeros)):  # a pair of zeros, and only real poles are left
            first, second = nearest(zeros[0], 1)[:2]
            sections.remove(second)
            first.poles += second.poles
        nearest(zeros[0], len(zeros))[0].zeros += zeros
    return sections


def _normalised(section: _Section) -> tuple[Realization, float]:
    """The section divided by about its peak gain, so that no link outweighs the damping, and that gain."""
    poles, zeros = np.array(section.poles), np.array(section.zeros)
    rate = np.abs(poles).max() or np.abs(zeros).max(initial=0.0) or 1.0
    D = float(len(zeros) == len(poles))
    if len(poles) == 1:
        A, C = poles[:, None], np.array([np.prod(poles - zeros) if D else 1.0])
    else:
        # (sI - A)⁻¹ B is [s - second, rate] over the denominator, for a conjugate pair or two real poles.
        (first, second), frequency = poles.real, poles[0].imag
        A = np.array([[first, -frequency * (frequency / rate)], [rate, second]])
        slope = np.sum(poles.real - zeros) if D else len(zeros)
        C = np.array([slope, (np.prod(second - zeros) - D * frequency**2) / rate])
    decay = np.abs(poles.real).max() or rate
    size, root = max(D, np.abs(C).max() / decay), np.sqrt(decay)
    return (A, root * np.eye(len(A), 1), C[None] / (size * root), np.array([[D / size]])), size
