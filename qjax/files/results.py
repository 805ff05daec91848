"""Result files: a `Result` as strict JSON, and its controller read back."""

import math
from pathlib import Path
from typing import Any

import jax
import numpy as np

from qjax._checks import InputError, require_x64
from qjax.files import limits
from qjax.files.matrices import SystemTable, assemble
from qjax.files.tables import lookup, require_format, validate
from qjax.files.text import Document, PathLike, located, read_text_file
from qjax.synthesis import Certificate, Result, Status
from qjax.systems import StateSpace

RESULT_FILE = "result.json"


def load_controller(path: PathLike) -> StateSpace:
    """The controller in a result file, or in the run folder that holds one."""
    require_x64()
    file = Path(path) / RESULT_FILE if Path(path).is_dir() else path
    with located(file):
        return stored_controller(read_stored(file))


def read_stored(path: PathLike) -> Document:
    """A JSON file that qjax wrote, if this version knows its format."""
    document = read_text_file(path)
    require_format(document)
    return document


def stored_controller(document: Document) -> StateSpace:
    table = lookup(document, "controller")
    if lookup(document, "status") is None:
        raise InputError('this is not a result: it has no "status". Give a result.json or its folder.')
    if table is None:
        raise InputError("this result holds no controller, because its search found none.")
    matrices = validate(SystemTable, table, "controller").matrices()
    with located("controller"):
        controller = assemble(matrices, limits.PROBLEM_SIZE)
        if np.iscomplexobj(controller.D):
            raise InputError("the matrices must be real, in quadratures.")
    return controller


def result_document(result: Result, baselines: Document) -> Document:
    """`result` as the content of result.json. A number that is not finite becomes None."""
    result = jax.device_get(result)
    document: Document = {
        "format": limits.FORMAT,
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
        document["certificate"] = certificate_table(result.certificate)
        document["controller"] = {name: getattr(result.controller, name).tolist() for name in "ABCD"}
    return document


def certificate_table(certificate: Certificate) -> Document:
    figures = ("realizability", "form", "rate", "abscissa", "cost")
    return {"passed": bool(certificate.passed)} | {key: finite(getattr(certificate, key)) for key in figures}


def finite(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
