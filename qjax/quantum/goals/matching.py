"""Making a transfer equal a target: isolators, circulators, amplifiers and equalisers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np

from qjax._checks import InputError, is_concrete
from qjax._names import quote
from qjax.quantum.conventions import real_form
from qjax.quantum.goals.goal import Goal, as_names
from qjax.quantum.network import Network, quadratures
from qjax.quantum.values import array_module
from qjax.systems import StateSpace, hstack
from qjax.systems.delays import DelaySystem


class Match(Goal):
    """Its plant shows the outputs and then the sources themselves, and its weight subtracts the target.

    Attributes:
        target: from the sources' quadratures to the outputs'.
        counted: for each source, whether its entry for each output counts.
        with_noise: whether the error is driven by the noise of every input, and not by unit sources.
    """

    target: StateSpace | None = None
    counted: tuple[tuple[bool, ...], ...] = eqx.field(static=True, default=())
    with_noise: bool = eqx.field(static=True, default=False)

    def pieces(self) -> tuple[Goal, ...]:
        """Sources with the same free entries make one block, which has none."""
        assert self.target is not None and self.sources is not None
        blocks = []
        for pattern in dict.fromkeys(pattern for pattern in self.counted if any(pattern)):
            rows = np.flatnonzero(pattern).tolist()
            columns = [column for column, other in enumerate(self.counted) if other == pattern]
            block = replace(
                self,
                outputs=tuple(self.outputs[row] for row in rows),
                sources=tuple(self.sources[column] for column in columns),
                target=self.target[quadratures(rows), quadratures(columns)],
                counted=((True,) * len(rows),) * len(columns),
            )
            blocks.append(block)
        return tuple(blocks)

    def system(self, network: Network) -> StateSpace | DelaySystem:
        columns = network.noise_columns() if self.with_noise else self.columns(network)
        seen = network.observed(self.rows(network), columns)
        cut, lines = (seen.system, seen.channels) if isinstance(seen, DelaySystem) else (seen, 0)
        xp, place = array_module(cut), lines + 2 * len(self.outputs)
        sources = xp.pad(xp.asarray(columns)[self.driven(network)], ((0, 0), (lines, 0)))
        C, D = xp.asarray(cut.C), xp.asarray(cut.D)
        C = xp.vstack([C[:place], np.zeros((len(sources), cut.states)), C[place:]])
        shown = StateSpace(cut.A, cut.B, C, xp.vstack([D[:place], sources, D[place:]]))
        return DelaySystem(shown, seen.times) if isinstance(seen, DelaySystem) else shown

    def output_weight(self, norm: str) -> StateSpace:
        assert self.target is not None
        count = 2 * len(self.outputs)
        error = hstack(StateSpace.static(np.eye(count)), -self.target)
        weight = self.band_weight(norm, count)
        # The H2 cost is the mean over q and p, so that an entry that is off by δ costs |δ|².
        return error if weight is None else (weight * np.sqrt(0.5) if norm == "h2" else weight) @ error

    def meaning(self, norm: str) -> str:
        path = f"from {', '.join(self.sources or ())} to {', '.join(self.outputs)}"
        if self.with_noise:
            size = (
                "the noise power, averaged over the band," if norm == "h2" else "the peak amplitude spectrum"
            )
            return f"{size} of the error against the target {path}; vacuum gives 1"
        if norm == "h2":
            return f"the squared error of the scattering matrix {path}, summed and averaged over the band"
        return f"the largest weighted error of the scattering matrix {path}"


def match(
    input: str | Sequence[str],
    output: str | Sequence[str],
    target: Any,
    weight: StateSpace | None = None,
    *,
    target_conjugate: Any = None,
    noise: bool = False,
) -> Goal:
    """Make the outputs equal target · a + target_conjugate · a† of the inputs, in the band of `weight`.

    The H2 cost is Σ |S − target|² over the entries, averaged over frequency with weight |W|².

    Args:
        input, output: a name, or several.
        target: a complex amplitude, or a row of them for each output; None or "free" leaves an entry free.
            It may also be a stable system from the inputs' quadratures to the outputs'.
        target_conjugate: the same for a phase-conjugating path, as to an amplifier's idler; zero by default.
        noise: count the noise of every input in the error, as an equaliser must. Vacuum then costs 1.
    """
    sources, outputs = as_names("input", input), as_names("output", output)
    shape = len(outputs), len(sources)
    if isinstance(target, StateSpace):
        if target.D.shape != (2 * shape[0], 2 * shape[1]) or target_conjugate is not None:
            raise InputError(
                f"a target system must have {2 * shape[1]} inputs and {2 * shape[0]} outputs, two for "
                "each name, and takes no target_conjugate."
            )
        system, counted = target, np.ones(shape, bool)
    else:
        direct, counted = _entries("target", target, shape)
        conjugate = (
            0 * direct
            if target_conjugate is None
            else _entries("target_conjugate", target_conjugate, shape)[0]
        )
        system = StateSpace.static(real_form(direct, conjugate))
    if not counted.any():
        raise InputError("every entry of target is free, so there is nothing to match.")
    if noise and not counted.all():
        raise InputError("an output's noise is that of all its inputs, so with noise no entry can be free.")
    pattern = tuple(map(tuple, counted.T.tolist()))
    return Match((), outputs, sources, weight=weight, target=system, counted=pattern, with_noise=bool(noise))


def _entries(name: str, value: Any, shape: tuple[int, int]) -> tuple[Any, np.ndarray]:
    """The matrix with zero for each free entry, and which entries are not free."""
    if isinstance(value, jax.Array | np.ndarray):
        value = value.tolist() if is_concrete(value) else [[*row] for row in value.reshape(-1, shape[1])]
    rows = value if isinstance(value, list | tuple) else [value]
    if not any(isinstance(row, list | tuple) for row in rows):
        rows = [rows] if shape[0] == 1 else [[entry] for entry in rows]
    if len(rows) != shape[0] or any(
        not isinstance(row, list | tuple) or len(row) != shape[1] for row in rows
    ):
        raise InputError(
            f"{name} must have a row for each of the {shape[0]} outputs and an entry in it for each of the "
            f"{shape[1]} inputs, not {quote(value)}."
        )
    counted = np.array([[not _is_free(entry) for entry in row] for row in rows])
    numbers = [[0.0 if _is_free(entry) else entry for entry in row] for row in rows]
    matrix = array_module(numbers).asarray(numbers)
    if matrix.dtype.kind not in "iufc" or (is_concrete(matrix) and not np.isfinite(matrix).all()):
        raise InputError(f'{name} must hold finite numbers, or "free", not {quote(value)}.')
    return matrix, counted


def _is_free(entry: Any) -> bool:
    return entry is None or (isinstance(entry, str) and entry.strip().lower() == "free")
