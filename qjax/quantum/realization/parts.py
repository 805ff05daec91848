"""A realizable controller as parts on an optical table."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations, count
from typing import Any

import numpy as np

from qjax._checks import InputError, is_concrete
from qjax._names import fold
from qjax.quantum.components.catalogue import COMPONENTS
from qjax.quantum.components.scattering import phase_shifter
from qjax.quantum.conventions import complex_form
from qjax.quantum.drawing.picture import draw
from qjax.quantum.network import Network
from qjax.quantum.networks.paths import connect
from qjax.quantum.oscillator import require_quadrature_system
from qjax.quantum.realizability import check_realizable, check_realizable_response
from qjax.quantum.realization.commutation import in_canonical_basis
from qjax.quantum.realization.mode_basis import cascade_form
from qjax.systems import StateSpace, balance

Parts = dict[str, dict[str, Any]]
Stops = list[list[str]]

# A term this small against the matrix that it comes from is rounding, and gets no part.
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True)
class Hardware:
    """A parts list and its wiring, as plain data in the form of a problem file's network.

    Attributes:
        parts: by name, the `type` of each component and its arguments. Rates are in the controller's own
            units, and angles in radians.
        paths: one for each field, from "in1" to "out1" and so on.
    """

    parts: Parts
    paths: tuple[str, ...]

    def network(self) -> Network:
        """The parts, connected. Its transfer matrix is the controller's."""
        components = {
            name: COMPONENTS[part["type"]](**{key: value for key, value in part.items() if key != "type"})
            for name, part in self.parts.items()
        }
        paths = list(self.paths)
        for field, path in enumerate(paths):
            if path.count("->") == 1:  # a path needs a component, even if it only passes by
                components[f"wire {field}"] = phase_shifter(0.0)
                paths[field] = path.replace("->", f"-> wire {field} ->")
        return connect(components, paths)

    def renamed(self, taken: Collection[str] = ()) -> "Hardware":
        """With the parts of each kind numbered from 1, passing over the names that are `taken`."""
        names: dict[str, str] = {}
        for name in self.parts:
            used, stem = {*map(fold, taken), *names.values()}, name.rstrip("0123456789_")
            names[name] = next(f"{stem}{number}" for number in count(1) if f"{stem}{number}" not in used)
        parts = {
            names[name]: part
            | ({"modes": [names[mode] for mode in part["modes"]]} if "modes" in part else {})
            for name, part in self.parts.items()
        }
        paths = (re.sub(r"\w+", lambda word: names.get(word[0], word[0]), path) for path in self.paths)
        return Hardware(parts, tuple(paths))

    def rows(self) -> list[dict[str, Any]]:
        """A record for each value: part, type, parameter, value and quantity (rate, angle or name)."""
        records = []
        for name, part in self.parts.items():
            for key, entry in part.items():
                if key == "type":
                    continue
                quantity = (
                    "name" if key == "modes" else "angle" if "phase" in key or key == "angle" else "rate"
                )
                values = (
                    entry if isinstance(entry, dict) else {"": ", ".join(entry) if key == "modes" else entry}
                )
                for port, value in values.items():
                    place = {"part": name, "type": part["type"], "parameter": f"{key}.{port}".rstrip(".")}
                    records.append(place | {"value": value, "quantity": quantity})
        return records

    def _repr_svg_(self) -> str:
        return draw(self.parts, self.paths)

    def __repr__(self) -> str:
        lines, last = [], None
        for row in self.rows():
            if row["part"] != last:
                lines.append(f"{row['part']} ({row['type'].replace('_', ' ')})")
            value = row["value"] if row["quantity"] == "name" else f"{row['value']:.6g}"
            lines.append(f"  {row['parameter']:16} {value}{' rad' if row['quantity'] == 'angle' else ''}")
            last = row["part"]
        return "\n".join([*lines, *self.paths])


def hardware(controller: StateSpace, *, change_basis: bool = False) -> Hardware:
    """Split a realizable system with Θ = J into beam splitters, phase shifters and one-mode cavities.

    The fields cross a triangular mesh that makes D, then a cascade of cavities with a mirror for each
    field. A passive controller needs no more. An active one may also need a pump in each cavity, mirrors
    with gain, and pumped couplings between pairs of cavities.

    Args:
        controller: a realizable system with an output for each input.
        change_basis: also take a system that is realizable with another Θ, as after a model reduction. The
            parts then have its transfer matrix, but their modes are not its states.
    """
    require_quadrature_system(controller, "controller")
    if not is_concrete(controller):
        raise InputError("hardware makes a list of parts, so it cannot run under jit, vmap or grad.")
    controller = _with_canonical_states(controller, change_basis)
    if controller.inputs != controller.outputs or not controller.inputs:
        raise InputError(
            f"A controller has an output for each input, and at least one field, but this one has "
            f"{controller.inputs} inputs and {controller.outputs} outputs."
        )
    return assembled(
        np.asarray(controller.D), *cascade_form(np.asarray(controller.A), np.asarray(controller.C))
    )


def assembled(D: np.ndarray, A: np.ndarray, C: np.ndarray) -> Hardware:
    """For A and C in a basis where later modes act on earlier ones only through a† terms."""
    mesh, mesh_stops = _mesh(complex_form(D)[0])
    cascade, cascade_stops = _cascade(A, C)
    paths = []
    for field, (before, after) in enumerate(zip(mesh_stops, cascade_stops, strict=True), start=1):
        if not before + after:
            mesh[f"wire{field}"], before = {"type": "phase_shifter", "phase": 0.0}, [f"wire{field}"]
        paths.append(" -> ".join([f"in{field}", *before, *after, f"out{field}"]))
    return Hardware(mesh | cascade, tuple(paths))


def _with_canonical_states(controller: StateSpace, change_basis: bool) -> StateSpace:
    check = check_realizable(controller)
    if check:
        return controller
    if not controller.states or not check_realizable_response(controller):
        raise InputError(f"Only a realizable system with Θ = J can be built. {check}")
    canonical = in_canonical_basis(balance(controller))
    if not check_realizable(canonical):
        raise InputError(
            "The transfer matrix is realizable, but no change of basis to Θ = J was found. Remove any states "
            f"that the fields do not drive or see, with qjax.systems.balanced_truncation. {check}"
        )
    if not change_basis:
        raise InputError(
            "The system is realizable, but in another state basis than one with Θ = J. To build the same "
            "transfer matrix, call hardware(controller, change_basis=True)."
        )
    return canonical


def _mesh(S: np.ndarray) -> tuple[Parts, Stops]:
    """Reck's decomposition: rotations of neighbouring columns reduce S to a diagonal of phases."""
    S, parts = S.copy(), Parts()
    stops: Stops = [[] for _ in S]

    def add(stem: str, part: dict[str, Any], ports: dict[int, str]) -> None:
        name = f"{stem}{sum(other.startswith(stem) for other in parts) + 1}"
        parts[name] = part
        for field, port in ports.items():
            stops[field].append(name + port)

    def shift(field: int, phase: float) -> None:
        if abs(phase) > _NEGLIGIBLE:
            add("phase", {"type": "phase_shifter", "phase": phase}, {field: ""})
            S[:, field] *= np.exp(-1j * phase)

    for row in reversed(range(len(S))):
        for field in range(row):
            left, right = S[row, field : field + 2]
            if abs(left) > _NEGLIGIBLE:
                shift(field, float(np.angle(left * right.conj())) if abs(right) > _NEGLIGIBLE else 0.0)
                angle = float(np.arctan2(abs(left), abs(right)))
                add("splitter", {"type": "beam_splitter", "angle": angle}, {field: ".a", field + 1: ".b"})
                cosine, sine = np.cos(angle), np.sin(angle)
                S[:, field : field + 2] = S[:, field : field + 2] @ [[cosine, sine], [-sine, cosine]]
    for field in range(len(S)):
        shift(field, float(np.angle(S[field, field])))
    return parts, stops


def _cascade(A: np.ndarray, C: np.ndarray) -> tuple[Parts, Stops]:
    """The cavities' mirrors make the blocks of A below its diagonal, and couplings make those above."""
    (drift, pumps), (mirrors, gains) = _significant(A), _significant(C)
    parts, names = Parts(), [f"cavity{mode + 1}" for mode in range(len(drift))]
    stops: Stops = [[] for _ in mirrors]
    for mode, name in enumerate(names):
        fields = np.flatnonzero(np.abs(mirrors[:, mode]) + np.abs(gains[:, mode]))
        losing = {str(field + 1): mirrors[field, mode] for field in fields}
        gaining = {str(field + 1): gains[field, mode] for field in fields if gains[field, mode]}
        parts[name] = {"type": "cavity", "detuning": 0.0 - float(drift[mode, mode].imag)}
        parts[name] |= _ports("mirrors", "phases", losing) | _pump(pumps[mode, mode])
        parts[name] |= _ports("gains", "gain_phases", gaining) if gaining else {}
        for field in fields:
            stops[field].append(f"{name}.{field + 1}")
    for first, second in combinations(range(len(names)), 2):
        if pump := _pump(pumps[first, second]):
            modes = [names[first], names[second]]
            parts[f"coupling{first + 1}_{second + 1}"] = {"type": "coupling", "modes": modes} | pump
    return parts, stops


def _significant(matrix: np.ndarray) -> list[np.ndarray]:
    floor = _NEGLIGIBLE * np.abs(matrix).max(initial=0.0)
    return [np.where(np.abs(part) > floor, part, 0) for part in complex_form(matrix)]


def _ports(rate_key: str, phase_key: str, amplitudes: dict[str, complex]) -> dict[str, Any]:
    rates = {port: float(abs(value) ** 2) for port, value in amplitudes.items()}
    return {rate_key: rates, phase_key: {port: _phase(value) for port, value in amplitudes.items()}}


def _pump(value: complex) -> dict[str, Any]:
    return {"pump": float(abs(value)), "pump_phase": _phase(value)} if value else {}


def _phase(value: complex) -> float:
    phase = float(np.angle(value))
    return phase if abs(phase) > _NEGLIGIBLE else 0.0
