"""Result files: a `Result` as strict JSON, and read back."""

import math
from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np
from pydantic import PlainValidator

from qjax._checks import InputError, require_x64
from qjax.files.problems.common_tables import Norm
from qjax.files.reading import bounds
from qjax.files.reading.tables import Real, Table, Truth, Whole, keyword, lookup, require_format, validate
from qjax.files.reading.text import Document, PathLike, located, read_text_file
from qjax.files.systems.matrices import SystemTable, assemble
from qjax.limits.gain import no_gain
from qjax.problem.criteria import Criterion
from qjax.synthesis import Certificate, Result, Status
from qjax.synthesis.messages import EVALUATED
from qjax.systems import StateSpace

RESULT_FILE = "result.json"


class _Baseline(Table):
    cost: Real | None = None
    note: str


class _Baselines(Table):
    open_loop: _Baseline
    wires: _Baseline = _Baseline(note="not computed: the result is older than this baseline")
    homodyne: _Baseline
    best_homodyne: _Baseline
    lower_bound: _Baseline
    untuned: _Baseline | None = None


class _Certificate(Table):
    passed: Truth
    realizability: Real
    form: Real
    rate: Real
    abscissa: Real | None = None  # a loop with no modes has no poles
    cost: Real
    cost_error: Real | None = None
    controller_abscissa: Real | None = None
    violation: Real | None = None


class _Goal(Table):
    name: str
    value: Real | None = None
    factor: Real | None = None
    at_most: Real | None = None
    holds: Truth | None = None


class _Entanglement(Table):
    between: list[str]
    log_negativity: Real
    purity: Real


class _Limit(Table):
    lower: Real | None = None
    upper: Real | None = None
    status: str
    message: str
    added_noise: Real | None = None
    vacuum_fields: Whole | None = None
    with_pumps: Real | None = None
    omega: list[Real] = []
    spectrum: list[Real] = []
    gap: Real | None = None
    verdict: str = ""
    advice: str = ""


class _Size(Table):
    modes: Whole
    fields: Whole
    cost: Real | None = None


class _FreshSamples(Table):
    count: Whole
    stable: Whole
    mean: Real | None = None
    worst: Real | None = None


class _ResultFile(Table):
    format: Whole
    description: str = ""
    status: Annotated[str, PlainValidator(keyword(status.name.lower() for status in Status))]
    certified: Truth
    message: str
    method: str
    norm: Norm
    cost: Real | None = None
    cost_before_rounding: Real | None = None
    steps: Whole
    starts: Whole
    starts_stabilised: Whole
    starts_at_best: Whole
    start_costs: list[Any]
    baselines: _Baselines
    certificate: _Certificate | None = None
    controller: dict[str, Any] | None = None
    goals: list[_Goal] = []
    entanglement: list[_Entanglement] = []
    quantum_limit: _Limit | None = None
    growth: list[_Size] = []
    within: Real | None = None
    delay_order: Whole | None = None
    tuned: dict[str, Real] = {}
    on_bound: dict[str, str] = {}
    occupations: dict[str, Real | None] = {}
    fresh_samples: _FreshSamples | None = None
    parts: dict[str, dict[str, Any]] = {}
    bench: dict[str, Any] | None = None


def load_controller(path: PathLike) -> StateSpace:
    """The controller in a result file, or in the run folder that holds one."""
    require_x64()
    file = Path(path) / RESULT_FILE if Path(path).is_dir() else path
    with located(file):
        document = read_stored(file)
        if lookup(document, "status") is None:
            raise InputError('this is not a result: it has no "status". Give a result.json or its folder.')
        return _controller(lookup(document, "controller"))


def load_tuned(path: PathLike) -> dict[str, float]:
    """The tuned values in a result file, or in the run folder that holds one."""
    return read_result(Path(path) / RESULT_FILE if Path(path).is_dir() else path)["tuned"]


def read_result(path: PathLike) -> Document:
    """The content of a result file, checked and in its usual spelling."""
    with located(path):
        file = validate(_ResultFile, read_stored(path))
        if {part is not None for part in (file.cost, file.certificate, file.controller)} != {file.certified}:
            raise InputError("a result has a cost, a certificate and a controller exactly when certified.")
        if not file.certified:
            return file.model_dump(exclude={"certificate", "controller"})
        return file.model_dump() | {"controller": _matrices(_controller(file.controller))}


def read_stored(path: PathLike) -> Document:
    """A JSON file that qjax wrote, if this version knows its format."""
    document = read_text_file(path)
    require_format(document)
    return document


def result_document(result: Result, baselines: Document) -> Document:
    """`result` as the content of result.json. A number that is not finite becomes None."""
    result = jax.device_get(result)
    document: Document = {
        "format": bounds.FORMAT,
        "description": result.problem.description,
        "status": Status(int(result.status)).name.lower(),
        "certified": bool(result.certified),
        "message": result.message,
        "method": result.method,
        "norm": result.problem.norm,
        "cost": finite(result.cost),
        "cost_before_rounding": finite(result.cost_before_rounding),
        "steps": int(result.steps),
        "starts": len(result.start_costs),
        "starts_stabilised": int(result.stabilised),
        "starts_at_best": int(result.starts_at_best) if result.certified else 0,
        "start_costs": [finite(cost) for cost in result.start_costs],
        "baselines": baselines,
    }
    if result.certified:
        if result.method != EVALUATED:
            unhelpful = no_gain(result.problem, result.controller, float(result.cost), baselines)
            document["message"] = f"{document['message']} {unhelpful}".strip()
        document["certificate"] = certificate_table(result.certificate)
        document["controller"] = _matrices(result.controller)
        document["tuned"] = {path: float(value) for path, value in result.tuned.items()}
        sides = {path: int(side) for path, side in result.on_bound.items()}
        document["on_bound"] = {
            path: "upper" if side > 0 else "lower" for path, side in sides.items() if side
        }
    if result.problem.criteria:
        document["goals"] = list(
            map(_goal_table, result.problem.criteria, np.asarray(result.certificate.goal_values))
        )
    if result.problem.delayed is not None and result.method != EVALUATED:
        document["delay_order"] = result.problem.delay_order
    return document


def growth_table(results: list[Result]) -> list[Document]:
    """The most modes, the fields and the cost of each design of a growth."""
    return [
        {"modes": modes, "fields": result.problem.controller_fields, "cost": finite(result.cost)}
        for modes, result in enumerate(results, start=results[0].problem.modes)
    ]


def _goal_table(goal: Criterion, value: float) -> Document:
    factor, bound = (None if number is None else float(number) for number in (goal.factor, goal.at_most))
    holds = None if bound is None else bool(value <= bound)
    return {"name": goal.name, "value": finite(value), "factor": factor, "at_most": bound, "holds": holds}


def certificate_table(certificate: Certificate) -> Document:
    values = {key: getattr(certificate, key) for key in _Certificate.model_fields}
    return {key: finite(value) for key, value in values.items() if value is not None} | {
        "passed": bool(values["passed"])
    }


def finite(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _matrices(controller: StateSpace) -> Document:
    return {name: np.asarray(getattr(controller, name)).tolist() for name in "ABCD"}


def _controller(table: Any) -> StateSpace:
    if table is None:
        raise InputError("this result holds no controller, because its search found none.")
    given = validate(SystemTable, table, "controller")
    with located("controller"):
        if given.D is None or given.convention not in (None, "qpqp"):
            raise InputError("expected A, B, C and D in quadratures (q1, p1, q2, p2, ...).")
        controller = assemble(given.matrices(), bounds.PROBLEM_SIZE)
        if np.iscomplexobj(controller.D):
            raise InputError("the matrices must be real, in quadratures.")
    return controller
