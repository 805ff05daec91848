"""A system from the matrices that a file holds, in whatever convention it declares."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from qjax._checks import InputError
from qjax.files.reading import bounds
from qjax.files.reading.numbers import write_matrix
from qjax.files.reading.tables import Matrix, Table, keyword
from qjax.quantum import from_annihilation, from_qqpp, to_annihilation, to_qqpp
from qjax.quantum.conventions import CONVENTIONS
from qjax.systems import StateSpace

read_convention = keyword(CONVENTIONS)


class SystemTable(Table):
    A: Matrix | None = None
    B: Matrix | None = None
    C: Matrix | None = None
    D: Matrix | None = None
    convention: Annotated[str, PlainValidator(read_convention)] | None = None

    def matrices(self) -> dict[str, np.ndarray]:
        return {name: matrix for name, matrix in self.given().items() if name in tuple("ABCD")}


def assemble(matrices: Mapping[str, np.ndarray], limit: int = bounds.SYSTEM_SIZE) -> StateSpace:
    """The system with these A, B, C and D, or D alone. A missing D is zero, and an E is divided out."""
    for name, matrix in matrices.items():
        bounds.require_matrix_size(name, matrix.shape, limit)
        if matrix.dtype.kind not in "biufc":
            raise InputError(f"{name} must hold numbers, not {matrix.dtype.name} values.")
        if not np.isfinite(matrix).all():
            raise InputError(f"{name} holds NaN or infinity. Every entry must be finite.")
        if np.abs(matrix).max(initial=0).item() > bounds.MAGNITUDE:
            raise InputError(
                f"{name} has an entry above the limit of {bounds.MAGNITUDE:g}. Rescale the model."
            )
    given = {
        name: M.astype(complex if M.dtype.kind == "c" else float) for name, M in matrices.items() if M.size
    }
    if not given.keys() & set("ABC") and "D" in given:
        return StateSpace.static(given["D"])
    if missing := [name for name in "ABC" if name not in given]:
        raise InputError(f"{missing[0]} is missing or empty. A system needs A, B, C and D, or else D alone.")
    system = StateSpace(given["A"], given["B"], given["C"], given.get("D", 0))
    return _without_descriptor(system, np.atleast_2d(given["E"])) if "E" in given else system


def _without_descriptor(system: StateSpace, E: np.ndarray) -> StateSpace:
    if E.shape != system.A.shape or np.linalg.cond(E) > 1e14:
        raise InputError(
            "E must be invertible and shaped like A, as in E dx/dt = A x + B u. Eliminate the algebraic "
            "variables first, or leave E out."
        )
    return StateSpace(np.linalg.solve(E, system.A), np.linalg.solve(E, system.B), system.C, system.D)


def from_convention(system: StateSpace, convention: str | None) -> StateSpace:
    if convention in (None, "qpqp"):
        return system
    if convention == "qqpp":
        return from_qqpp(system)
    return from_annihilation(system, doubled=convention == "annihilation-creation")


def to_convention(system: StateSpace, convention: str | None) -> StateSpace:
    if convention in (None, "qpqp"):
        return system
    if convention == "qqpp":
        return to_qqpp(system)
    return to_annihilation(system, doubled=convention == "annihilation-creation")


def system_table(system: StateSpace) -> dict[str, Any]:
    """The matrices as nested lists; D alone when there are no states."""
    return {name: write_matrix(getattr(system, name)) for name in ("ABCD" if system.states else "D")}
