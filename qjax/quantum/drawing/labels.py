"""What is written on a component, and its symbol and colour."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qjax._names import fold

Words = Callable[[str, float], str]  # an argument's value in words, from its name

LONGEST_NAME = 28
_AT_PORTS = {"mirrors": "{}", "probes": "{}", "phases": "∠{}", "gains": "gain {}", "gain_phases": "∠{}"}


class Look(NamedTuple):
    """`symbol` is an SVG path in a square of side 16."""

    line: str
    fill: str
    symbol: str


_CAVITY = "M4 1Q0 8 4 15M12 1Q16 8 12 15"
_OPTICS, _PUMPED, _MOVING = ("#2563a8", "#e9f1fb"), ("#b45309", "#fdf1e0"), ("#2b7a52", "#e8f5ee")
_PLAIN, _DESIGNED = ("#59636e", "#f1f3f5"), ("#6d3fb3", "#f1ebfa")
_LOOKS = {
    "cavity": Look(*_OPTICS, f"{_CAVITY}M3 8H13"),
    "degenerate_amplifier": Look(*_PUMPED, f"{_CAVITY}M6 5H10V11H6Z"),
    "nondegenerate_amplifier": Look(*_PUMPED, f"{_CAVITY}M6 3H10V7H6ZM6 9H10V13H6Z"),
    "mechanical_mode": Look(*_MOVING, "M1 3V13M1 8L3 5L5 11L7 5L9 8H10M10 4H15V12H10Z"),
    "beam_splitter": Look(*_PLAIN, "M2 2H14V14H2ZM2 14L14 2"),
    "phase_shifter": Look(*_PLAIN, "M3 8A5 4 0 1 0 13 8A5 4 0 1 0 3 8M9 1L7 15"),
    "loss": Look(*_PLAIN, "M1 4H15M6 4L11 14M7 12L11 14L12 10"),
    "delay": Look(*_PLAIN, "M0 13H16M3 8A5 5 0 1 0 13 8A5 5 0 1 0 3 8"),
    "thermal_bath": Look(*_PUMPED, "M1 8A7 7 0 1 0 15 8A7 7 0 1 0 1 8"),
    "squeezed_bath": Look(*_PUMPED, "M5 8A3 7 0 1 0 11 8A3 7 0 1 0 5 8"),
    "coupling": Look(*_MOVING, "M1 8H15M4 5L1 8L4 11M12 5L15 8L12 11"),
    "controller": Look(*_DESIGNED, "M4 2V14M12 2L4 9M7 6L12 14"),
}
_LOOKS["optomechanical_coupling"] = _LOOKS["coupling"]
_ANY = Look(*_PLAIN, "M2 2H14V14H2Z")


class Label(NamedTuple):
    """`ports` has the text at each port, by its folded name."""

    title: str
    lines: list[str]
    ports: dict[str, str]
    look: Look


def plain_words(key: str, value: float) -> str:
    return degrees(value, 4) if "phase" in key or key == "angle" else f"{value:.4g}"


def label(name: str, table: Mapping[str, Any], words: Words) -> Label:
    kind = table.get("type", "")
    lines, ports = [kind.replace("_", " ")] if kind and kind != name else [], dict[str, str]()
    for key in sorted(table, key=lambda key: list(_AT_PORTS).index(key) if key in _AT_PORTS else -1):
        value = table[key]
        if isinstance(value, Mapping):
            for port, entry in value.items():
                text = _AT_PORTS.get(key, "{}").format(words(key, float(entry))) if entry else ""
                ports[fold(port)] = f"{ports.get(fold(port), shortened(port) + ':')} {text}".strip()
        elif key == "modes" and kind.endswith("coupling"):
            lines.append(" ↔ ".join(map(shortened, value)))
        elif not isinstance(value, str | list | tuple | None) and not np.ndim(value) and np.isrealobj(value):
            lines.append(f"{key.replace('_', ' ')} {words(key, float(value))}")
    look = (
        _LOOKS["degenerate_amplifier"] if kind == "cavity" and table.get("pump") else _LOOKS.get(kind, _ANY)
    )
    return Label(shortened(name), lines, {port: text.rstrip(":") for port, text in ports.items()}, look)


def shortened(name: str) -> str:
    name = "".join(char if char.isprintable() else " " for char in name)
    return name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"


def degrees(angle: float, digits: int) -> str:
    """Without what a search leaves of zero."""
    return f"{round(math.degrees(angle), 6) + 0.0:.{digits}g}°"
