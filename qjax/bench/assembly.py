"""The matrix of a mesh and a cascade of cavities from their knobs, and gradients back to the knobs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from qjax.linalg import symplectic_form

Positions = Float[np.ndarray, "*batch knobs"]
Mask = Bool[np.ndarray, " knobs"]
Packed = Float[np.ndarray, "*batch size size"]  # a controller as [[A, B], [C, D]]


class Entry(NamedTuple):
    """`factor` times one knob, turned by another, as the coefficient of a mode in a slope or in a field."""

    knob: int
    phase: int  # the knob's own place, if nothing turns it
    factor: complex
    on_conjugate: int  # 1 for the coefficient of a†, and 0 for that of a
    row: int  # the modes' slopes come first, and then the fields
    mode: int


class Assembly:
    """`mesh` gives the fields of each phase shifter and beam splitter, by its knob, in the beams' order."""

    def __init__(self, entries: Sequence[Entry], mesh: dict[int, list[int]], modes: int, fields: int) -> None:
        self.mesh, self.modes, self.fields = mesh, modes, fields
        self.factors = np.array([entry.factor for entry in entries], complex)
        self.knobs, self.phases, *places = (
            np.array([getattr(entry, name) for entry in entries], int)
            for name in ("knob", "phase", "on_conjugate", "row", "mode")
        )
        self.places, self.is_turned = tuple(places), self.knobs != self.phases

    def packed(self, positions: Positions, live: Mask, kept: Bool[np.ndarray, " modes"]) -> Packed:
        """The controller with the `kept` modes, for any batch of positions."""
        own, B, C, D = self._blocks(positions, live, kept)
        A = B @ C * _cascade(own.shape[-1]) + own
        return np.concatenate([np.concatenate([A, B @ D], -1), np.concatenate([C, D], -1)], -2)

    def pulled_back(
        self, positions: Positions, live: Mask, kept: Bool[np.ndarray, " modes"], gradient: Packed
    ) -> Positions:
        """The gradient in the knobs, from that in `packed`."""
        own, B, C, D = self._blocks(positions, live, kept)
        n, slope = len(own), np.zeros(len(positions))
        by_product, by_input = gradient[:n, :n] * _cascade(n), gradient[:n, n:]
        by_B = by_product @ C.T + by_input @ D.T
        by_C = gradient[n:, :n] + B.T @ by_product + symplectic_form(len(D)) @ by_B.T @ symplectic_form(n)

        by_matrix = np.zeros((2 * (self.modes + self.fields), 2 * self.modes))
        by_matrix[self._quadratures(kept)] = np.vstack([gradient[:n, :n], by_C])
        by_size = _complex_gradients(by_matrix)[self.places].conj() * self._units(positions, live)
        np.add.at(slope, self.knobs, by_size.real)
        np.add.at(slope, self.phases, -by_size.imag * positions[self.knobs] * self.is_turned)

        # S is a sinusoid in each angle, so a difference over half a turn gives its derivative exactly.
        angles, by_S = list(self.mesh), _complex_gradients(gradient[n:, n:] + B.T @ by_input)[0]
        turns = math.pi / 2 * (np.array(angles)[:, None] == np.arange(len(positions)))
        above, below = self._scattering(positions + np.stack([turns, -turns]), live)
        slope[angles] = np.sum(by_S.conj() * (above - below), axis=(1, 2)).real / 2
        return slope

    def _units(self, positions: Positions, live: Mask) -> np.ndarray:
        """Each entry, per unit of its knob."""
        return self.factors * live[self.knobs] * np.exp(1j * self.is_turned * positions[..., self.phases])

    def _blocks(self, positions: Positions, live: Mask, kept: np.ndarray) -> tuple[np.ndarray, ...]:
        """The part of A that needs no field, the cavities' B and C, and the mesh's D."""
        matrix = np.zeros((*positions.shape[:-1], 2, self.modes + self.fields, self.modes), complex)
        side, row, mode = self.places
        matrix[..., side, row, mode] = self._units(positions, live) * positions[..., self.knobs]
        rows, columns = self._quadratures(kept)
        real = _real_form(matrix[..., 0, :, :], matrix[..., 1, :, :])[..., rows, columns]
        n = real.shape[-1]
        C, D = real[..., n:, :], _real_form(self._scattering(positions, live), 0)
        return real[..., :n, :], symplectic_form(n) @ C.mT @ symplectic_form(2 * self.fields), C, D

    def _quadratures(self, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the kept modes and of all fields."""
        columns = np.flatnonzero(kept.repeat(2))
        return np.concatenate([columns, 2 * self.modes + np.arange(2 * self.fields)])[:, None], columns

    def _scattering(self, positions: Positions, live: Mask) -> np.ndarray:
        S = np.zeros((*positions.shape[:-1], 1, 1), complex) + np.eye(self.fields)
        for knob, fields in self.mesh.items():
            if live[knob]:
                _scatter(S, fields, np.exp(1j * positions[..., knob, None]))
        return S


def _cascade(states: int) -> np.ndarray:
    """A cavity is driven by those before it, and damped by half its own."""
    order = np.arange(states) // 2
    return (1 + np.sign(order[:, None] - order)) / 2


def _scatter(S: np.ndarray, fields: list[int], turn: np.ndarray) -> None:
    """Put a phase shifter on one field of S, or a beam splitter on two."""
    if len(fields) == 1:
        S[..., fields[0], :] *= turn
    else:
        a, b = (S[..., field, :].copy() for field in fields)
        S[..., fields[0], :] = turn.real * a - turn.imag * b
        S[..., fields[1], :] = turn.imag * a + turn.real * b


def _real_form(direct: np.ndarray, conjugate: np.ndarray | int) -> np.ndarray:
    """`quantum.conventions.real_form`, for a batch."""
    on_q, on_p = direct + conjugate, direct - conjugate
    real = np.empty((*direct.shape[:-2], 2 * direct.shape[-2], 2 * direct.shape[-1]))
    real[..., ::2, ::2], real[..., ::2, 1::2] = on_q.real, -on_p.imag
    real[..., 1::2, ::2], real[..., 1::2, 1::2] = on_q.imag, on_p.real
    return real


def _complex_gradients(gradient: np.ndarray) -> np.ndarray:
    """Those in the two arguments of `_real_form`, stacked, from that in its result."""
    on_q = gradient[::2, ::2] + 1j * gradient[1::2, ::2]
    on_p = gradient[1::2, 1::2] - 1j * gradient[::2, 1::2]
    return np.stack([on_q + on_p, on_q - on_p])
