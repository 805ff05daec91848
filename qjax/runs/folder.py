"""A run folder: its files, and the rules that keep one run from spoiling another."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from qjax._checks import InputError
from qjax.files import problem_document
from qjax.files.problems.common_tables import read_solver
from qjax.files.reading import bounds
from qjax.files.reading.tables import Real, Table, Truth, Whole, validate
from qjax.files.reading.text import Document, located
from qjax.files.results import RESULT_FILE, read_stored
from qjax.files.systems.matrices import SystemTable, assemble, system_table
from qjax.runs.checkpoints import saved_checkpoints
from qjax.runs.process import device_table, versions
from qjax.runs.storage import fingerprint, write_json
from qjax.synthesis import Problem, Settings
from qjax.systems import StateSpace


@dataclass(frozen=True)
class Request:
    """All that decides the result of a run.

    Attributes:
        settings: arguments for `Settings`; what is left out is the solver's choice.
        grow: whether to design for each number of modes in turn, each from the one before.
        within, max_modes: as for `grow`.
        limit: whether to find the quantum limit, which changes nothing in the search.
    """

    problem: Problem
    settings: dict[str, Any]
    warm_start: StateSpace | None = None
    grow: bool = False
    within: float | None = None
    max_modes: int | None = None
    limit: bool = False

    @cached_property
    def problem_identity(self) -> str:
        document, tuning = problem_document(self.problem) | {"description": ""}, self.problem.tuning
        if tuning is not None:
            document["tune"] = {path: [float(k.low), float(k.high)] for path, k in tuning.knobs.items()}
        return fingerprint(document)

    @property
    def choices(self) -> Document:
        warm_start = None if self.warm_start is None else system_table(self.warm_start)
        return vars(Settings(**self.settings)) | {"grow": self.grow, "warm_start": warm_start} | self.growth

    @property
    def growth(self) -> Document:
        """Only what is given, so that a run with neither keeps the identity that it always had."""
        return {key: value for key in ("within", "max_modes") if (value := getattr(self, key)) is not None}

    @property
    def identity(self) -> str:
        return fingerprint([self.problem_identity, self.choices])


class RunFile(Table):
    format: Whole
    problem: str
    requested: dict[str, Any]
    grow: Truth
    within: Real | None = None
    max_modes: Whole | None = None
    limit: Truth = False
    warm_start: SystemTable | None = None
    settings: dict[str, Any]
    versions: dict[str, str]
    device: dict[str, Any]


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.record = path / "run.json"
        self.problem = path / "resolved-problem.json"
        self.metrics = path / "metrics.jsonl"
        self.checkpoints = path / "checkpoints"
        self.result = path / RESULT_FILE
        self.report = path / "report.html"
        self.spectra = path / "spectra.csv"
        self.built = path / "built.toml"

    def require_apart_from(self, file: Path) -> None:
        if self.built.exists() and self.built.samefile(file):
            raise InputError(f"{file} would be replaced by the run that reads it. Change --out.")

    def require_unused(self) -> None:
        if self.result.exists():
            raise InputError(f"{self.path} already holds a result. Change --out, or add --overwrite.")
        if self.record.exists():
            raise InputError(
                f"{self.path} holds an unfinished run. Add --resume to go on with it, or --overwrite to "
                "start again."
            )
        if found := self._files():
            raise InputError(f"{found[0]} would be replaced. Change --out, or add --overwrite.")

    def clear(self) -> None:
        for path in self._files():
            path.unlink()

    def begin(self, request: Request, resolved: Settings) -> None:
        """Remove any earlier run, and record this one."""
        self.clear()
        record = {
            "format": bounds.FORMAT,
            "problem": request.problem_identity,
            "requested": request.settings,
            "grow": request.grow,
            **request.growth,
            "limit": request.limit,
            "warm_start": request.choices["warm_start"],
            "settings": vars(resolved),
            "versions": versions(),
            "device": device_table(),
        }
        write_json(self.record, record)

    def write_problem(self, problem: Problem) -> None:
        write_json(self.problem, problem_document(problem))

    def read_record(self) -> RunFile:
        with located(self.record):
            return validate(RunFile, read_stored(self.record))

    def continued(self, request: Request) -> Request:
        """The recorded request, which `request` may repeat in whole or in part but not contradict."""
        record = self.read_record()
        if record.problem != request.problem_identity:
            raise InputError(
                f"{self.path} holds a run of another problem, so it cannot be resumed with this one. "
                "Change --out, or start again with --overwrite."
            )
        with located(self.record):
            warm_start = None if record.warm_start is None else assemble(record.warm_start.matrices())
            recorded = Request(
                request.problem,
                read_solver(record.requested),
                warm_start,
                record.grow,
                record.within,
                record.max_modes,
                record.limit or request.limit,
            )
        given = request.settings | request.growth | ({"grow": True} if request.grow else {})
        if request.warm_start is not None:
            given["warm_start"] = system_table(request.warm_start)
        for name, value in given.items():
            used = record.settings.get(name, recorded.choices.get(name))
            if value not in (used, recorded.choices.get(name)):
                change = "another warm start" if name == "warm_start" else f"{name} = {used}, not {value}"
                raise InputError(
                    f"The run in {self.path} began with {change}. Resume it unchanged, or start again "
                    "with --overwrite."
                )
        return recorded

    def _files(self) -> list[Path]:
        """Those that exist, in an order of removal that never leaves a result without its problem."""
        checkpoints = saved_checkpoints(self.checkpoints).values()
        paths = (
            self.result,
            self.report,
            self.spectra,
            self.built,
            *checkpoints,
            self.metrics,
            self.problem,
            self.record,
        )
        return [path for path in paths if path.exists()]
