"""A parts list as a vector of knobs, and the controller that any setting of them makes."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from qjax.bench.assembly import Assembly, Entry, Mask, Packed, Positions
from qjax.quantum import Hardware
from qjax.systems import StateSpace

AMPLITUDES = ("mirrors", "gains")  # a knob holds the square root of these rates
PHASE_OF = {"mirrors": "phases", "gains": "gain_phases", "pump": "pump_phase"}
ANGLES = ("angle", "phase", *PHASE_OF.values())


class Knob(NamedTuple):
    part: str
    key: str
    port: str = ""

    @property
    def path(self) -> str:
        """As in a file's tune table."""
        return ".".join(filter(None, ("components", *self)))


class Setting(NamedTuple):
    """Where the knobs stand, and which of them are still in the list. The others stand at zero."""

    positions: Positions
    live: Mask


class Layout:
    """The mesh and cascade of a `Hardware`. Positions are in radians, or in the part's own linewidths."""

    def __init__(self, hardware: Hardware) -> None:
        self.parts, self.fields = hardware.parts, len(hardware.paths)
        self.stops = [path.split(" -> ")[1:-1] for path in hardware.paths]
        self.cavities = [name for name, part in self.parts.items() if part["type"] == "cavity"]
        values = {knob: value for name in self.parts for knob, value in _knobs(name, self.parts[name])}
        self.knobs, self.index = list(values), {knob: place for place, knob in enumerate(values)}
        self.is_angle, self.is_amplitude = self.with_keys(*ANGLES), self.with_keys(*AMPLITUDES)
        self.in_mesh = self.with_keys("angle", "phase")
        self.units = np.array([1.0 if k.key in ANGLES else self.linewidth(k.part) for k in self.knobs])
        positions = np.array(list(values.values())) / self.units
        positions[self.is_amplitude] **= 0.5
        self.given = Setting(positions, np.ones(len(positions), bool))
        mesh = {
            place: self.fields_of(self.knobs[place].part) for place in np.flatnonzero(self.in_mesh).tolist()
        }
        self._assembly = Assembly(list(self._entries()), mesh, len(self.cavities), self.fields)
        self._of_cavities = np.array([*map(self.of_part, self.cavities)], bool).reshape(
            len(self.cavities), len(values)
        )

    def with_keys(self, *keys: str) -> Mask:
        return np.array([knob.key in keys for knob in self.knobs], bool)

    def of_part(self, name: str) -> Mask:
        return np.array([knob.part == name for knob in self.knobs], bool)

    def fields_of(self, name: str) -> list[int]:
        return [f for f, stops in enumerate(self.stops) if any(s.partition(".")[0] == name for s in stops)]

    def linewidth(self, name: str) -> float:
        """The sum of a cavity's rates, or the least of those of the cavities that a coupling joins."""
        part = self.parts[name]
        if part["type"] == "coupling":
            return min(map(self.linewidth, part["modes"]))
        rates = [rate for key in AMPLITUDES for rate in part.get(key, {}).values()]
        return sum(rates) or abs(part.get("detuning", 0.0)) or 1.0

    def values(self, positions: Positions) -> Positions:
        return np.where(self.is_amplitude, positions**2, positions) * self.units

    def position(self, place: int, value: float) -> float:
        return (value / self.units[place]) ** (0.5 if self.is_amplitude[place] else 1)

    def slowed(self, positions: Positions, factor: float) -> Positions:
        """With every rate multiplied by `factor`."""
        return positions * np.where(self.is_angle, 1, np.where(self.is_amplitude, factor**0.5, factor))

    def without(self, setting: Setting, dropped: Mask) -> Setting:
        """Less these knobs, the phases that belong to them, and any cavity that nothing then reaches."""
        live = setting.live & ~dropped
        couplings = [name for name, part in self.parts.items() if part["type"] == "coupling"]
        for name in self.cavities:
            joined = [other for other in couplings if name in self.parts[other]["modes"]]
            has_port = (live & self.of_part(name) & self.is_amplitude).any()
            is_coupled = any(live[self.index[Knob(other, "pump")]] for other in joined)
            if not (has_port or is_coupled and (live & self.of_part(name)).any()):
                live = live & ~np.any([self.of_part(other) for other in (name, *joined)], axis=0)
        for place, knob in enumerate(self.knobs):
            if knob.key in PHASE_OF and not live[place]:
                live[self.index[knob._replace(key=PHASE_OF[knob.key])]] = False
        return Setting(np.where(live, setting.positions, 0.0), live)

    def modes(self, live: Mask) -> Bool[np.ndarray, " cavities"]:
        """Which cavities are left."""
        return self._of_cavities @ live

    def packed(self, positions: Positions, live: Mask) -> Packed:
        """The controller, for any batch of positions."""
        return self._assembly.packed(positions, live, self.modes(live))

    def pulled_back(self, setting: Setting, gradient: Packed) -> Positions:
        """The gradient in the knobs, from that in the controller."""
        return self._assembly.pulled_back(*setting, self.modes(setting.live), gradient)

    def _entries(self) -> Iterator[Entry]:
        mode_of = self.cavities.index
        for place, (name, key, port) in enumerate(self.knobs):
            phase, unit = self.index[Knob(name, PHASE_OF.get(key, key), port)], self.units[place]
            if key in AMPLITUDES:
                row = len(self.cavities) + int(port) - 1
                yield Entry(place, phase, unit**0.5, key == "gains", row, mode_of(name))
            elif key == "detuning":
                yield Entry(place, phase, -1j * unit, False, mode_of(name), mode_of(name))
            elif key == "pump":
                pair = self.parts[name].get("modes", (name,))
                for row, mode in zip(pair, reversed(pair), strict=True):
                    yield Entry(place, phase, unit, True, mode_of(row), mode_of(mode))

    def controller(self, setting: Setting) -> StateSpace:
        K, n = self.packed(*setting), 2 * self.modes(setting.live).sum()
        return StateSpace(K[:n, :n], K[:n, n:], K[n:, :n], K[n:, n:])

    def hardware(self, setting: Setting) -> Hardware:
        """What is live, with no negative rate and each angle within half a turn."""
        positions, live = setting.positions.copy(), setting.live.copy()
        for place, knob in enumerate(self.knobs):
            if knob.key in PHASE_OF and positions[place] < 0:
                phase = self.index[knob._replace(key=PHASE_OF[knob.key])]
                positions[place], positions[phase] = -positions[place], positions[phase] + math.pi
                live[phase] = True
        values = self.values(np.where(self.is_angle, wrapped(positions), positions))
        parts: dict[str, dict[str, Any]] = {}
        for place in np.flatnonzero(live).tolist():
            name, key, port = self.knobs[place]
            words = {word: self.parts[name][word] for word in ("type", "modes") if word in self.parts[name]}
            part = parts.setdefault(name, words | ({"mirrors": {}} if name in self.cavities else {}))
            (part.setdefault(key, {}) if port else part)[port or key] = float(values[place])
            if key == "gains":
                part["mirrors"].setdefault(port, 0.0)  # which names the port

        def is_kept(stop: str) -> bool:
            name, _, port = stop.partition(".")
            return name in parts and (name not in self.cavities or port in parts[name]["mirrors"])

        routes = [[f"in{f}", *filter(is_kept, stops), f"out{f}"] for f, stops in enumerate(self.stops, 1)]
        return Hardware(parts, tuple(" -> ".join(route) for route in routes))


def wrapped(angles: Any) -> Any:
    return np.where(np.abs(angles) <= math.pi, angles, (angles + math.pi) % math.tau - math.pi)


def _knobs(name: str, part: dict[str, Any]) -> list[tuple[Knob, float]]:
    """Every value of a part. A detuning or a phase that it leaves out is zero."""
    found = [(Knob(name, key), part[key]) for key in ("angle", "phase") if key in part]
    if part["type"] == "cavity":
        found.append((Knob(name, "detuning"), part.get("detuning", 0.0)))
    for key in AMPLITUDES:
        for port, rate in part.get(key, {}).items():
            phase = part.get(PHASE_OF[key], {}).get(port, 0.0)
            found += [(Knob(name, key, port), rate), (Knob(name, PHASE_OF[key], port), phase)]
    if "pump" in part:
        found += [(Knob(name, "pump"), part["pump"]), (Knob(name, "pump_phase"), part.get("pump_phase", 0.0))]
    return found
