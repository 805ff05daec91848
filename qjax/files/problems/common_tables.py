"""The tables that both forms of problem file share."""

import dataclasses
from typing import Annotated, Any, get_args, get_type_hints

from pydantic import Field, PlainValidator

from qjax._checks import InputError
from qjax.files.problems.bench_table import BenchTable
from qjax.files.reading import bounds
from qjax.files.reading.numbers import read_matrix, read_real, read_whole, tidy
from qjax.files.reading.tables import Table, Truth, Whole, keyword, respelled
from qjax.files.reading.text import located
from qjax.synthesis import Settings

SOLVER_KEYS = tuple(field.name for field in dataclasses.fields(Settings))

_read_norm = keyword(("h2", "hinf"), {"hinfinity": "hinf", "hinfty": "hinf", "h∞": "hinf"})
Norm = Annotated[str, PlainValidator(_read_norm)]


def _read_feedthrough(value: Any) -> Any:
    return keyword(("identity", "free"))(value) if isinstance(value, str) else read_matrix(value)


def _read_modes(value: Any) -> int:
    modes = read_whole(value)
    if modes < 0:
        raise InputError(f"expected 0 or more, not {modes}.")
    bounds.require_at_most(modes, bounds.CONTROLLER_MODES, "modes")
    return modes


Modes = Annotated[int, PlainValidator(_read_modes)]


class ControllerTable(Table):
    modes: Modes
    feedthrough: Annotated[Any, PlainValidator(_read_feedthrough)] = "identity"
    passive: Truth = False
    stable: Truth = False

    def options(self) -> dict[str, Any]:
        """The entries that the file sets, as arguments of `Problem`."""
        return {"stable_controller" if key == "stable" else key: value for key, value in self.given().items()}


class ProblemFile(Table):
    format: Whole
    description: Annotated[str, Field(max_length=100_000)] = ""
    solver: dict[str, Any] = {}
    sweep: dict[str, Any] | None = None
    bench: BenchTable = Field(default_factory=BenchTable)


def read_solver(table: dict[str, Any]) -> dict[str, Any]:
    """The `solver` table as arguments for `Settings`, which judges their values."""
    hints = get_type_hints(Settings)
    overrides: dict[str, Any] = {}
    with located("solver"):
        entries = respelled(table, SOLVER_KEYS)
    for key, value in entries.items():
        types = {hints[key], *get_args(hints[key])}
        with located(f"solver.{key}"):
            if str in types:
                overrides[key] = tidy(value).lower().replace("_", "-") if isinstance(value, str) else value
            else:
                overrides[key] = read_real(value) if float in types else read_whole(value)
    with located("solver"):
        Settings(**overrides)
    return overrides
