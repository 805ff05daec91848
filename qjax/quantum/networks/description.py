"""What kind of system a plant is, found without designing anything."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from qjax.quantum.conventions import CONVENTIONS, other_conventions
from qjax.quantum.network import Network
from qjax.quantum.realizability import Realizability, check_realizable, check_realizable_response
from qjax.systems import StateSpace
from qjax.systems.delays import checked_verdict
from qjax.systems.foreign import refusing_foreign

Stability = Literal["stable", "marginally stable", "unstable"]

# Matrices copied to four or five digits miss by about this much.
_ROUNDED = 1e-3


@dataclass(frozen=True)
class Description:
    """The findings of `describe`. Print it for a summary in words.

    Attributes:
        states, inputs, outputs: the numbers of variables, not of modes and fields.
        realizable: whether it is physically realizable as written, with Θ = J.
        passive: whether it is realizable with no squeezing or gain.
        stability: "stable", "marginally stable" (a pole on the axis, to rounding) or "unstable".
        slowest_pole: the pole furthest to the right; None with no states.
        conventions: the other conventions under which it is realizable, when it is not as written.
        check: the residuals; None when the system is complex or not in pairs of quadratures.
        remark: why it is not realizable, and what to do about it.
    """

    states: int
    inputs: int
    outputs: int
    realizable: bool
    passive: bool
    stability: Stability
    slowest_pole: complex | None
    conventions: tuple[str, ...]
    check: Realizability | None
    remark: str

    @property
    def stable(self) -> bool:
        return self.stability == "stable"

    def __repr__(self) -> str:
        pole = "" if self.slowest_pole is None else f", with its rightmost pole at {self.slowest_pole:.6g}"
        lines = [
            f"{self.states} states, {self.inputs} inputs and {self.outputs} outputs.",
            f"{self.stability.capitalize()}{pole}.",
            "Not physically realizable." if self.check is None else str(self.check),
            self.remark,
        ]
        return "\n".join(filter(None, lines))


@refusing_foreign
def describe(plant: StateSpace | Network) -> Description:
    """Whether `plant` is realizable (or would be under another convention), passive and stable.

    Delays are realizable and passive, and add nothing to the counts. Stability is that of the true delays.
    """
    system = plant.system if isinstance(plant, Network) else plant
    lines = 2 * len(plant.delays) if isinstance(plant, Network) else 0
    sizes = system.states, system.inputs - lines, system.outputs - lines
    in_quadratures = not (np.iscomplexobj(system.D) or any(size % 2 for size in sizes))
    check = check_realizable(system) if in_quadratures else None
    conventions = other_conventions(system, _ROUNDED)
    return Description(
        *sizes,
        bool(check),
        check is not None and bool(check.passive),
        *(_delayed_stability(plant) if lines else _stability(np.asarray(system.A))),
        conventions,
        check,
        "" if check else _remark(system, check, conventions),
    )


def convention_advice(conventions: tuple[str, ...]) -> str:
    readings = " or as ".join(CONVENTIONS[name] for name in conventions)
    options = " or ".join(f'convention = "{name}"' for name in conventions)
    return f"It is physically realizable only when read as {readings}. To read it so, set {options}."


def _stability(A: np.ndarray) -> tuple[Stability, complex | None]:
    if not A.size:
        return "stable", None
    poles = np.linalg.eigvals(A)
    pole = complex(poles[poles.real.argmax()])
    if abs(pole.real) <= 1e-14 * len(A) * np.abs(poles).max():
        return "marginally stable", complex(0, pole.imag)
    return "stable" if pole.real < 0 else "unstable", pole


def _delayed_stability(network: Any) -> tuple[Stability, complex | None]:
    system = network.system
    loop = network.observed(np.zeros((0, system.states + system.outputs)), np.zeros((system.inputs, 0)))
    verdict = checked_verdict(loop)
    pole = complex(verdict.pole)
    if verdict.stable:
        return "stable", None if np.isnan(pole) else pole
    if pole.real <= 1e-13 * max(abs(pole), np.abs(np.asarray(system.A)).max(initial=0.0)):
        return "marginally stable", complex(0, pole.imag)
    return "unstable", None if np.isnan(pole) else pole


def _remark(system: StateSpace, check: Realizability | None, conventions: tuple[str, ...]) -> str:
    if conventions:
        return convention_advice(conventions)
    if check is not None and check.residual <= _ROUNDED:
        return "It misses only slightly, as matrices rounded to a few digits do."
    if check is not None and check_realizable_response(system):
        return "Its transfer matrix is realizable, so only the states' basis or scale differs from Θ = J."
    reason = "" if check is not None else "Its variables are not real pairs of quadratures. "
    return reason + "A plant need not be realizable: outputs may be internal variables, and inputs hot baths."
