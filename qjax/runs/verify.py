"""A stored result judged again, from the files alone."""

import math
from pathlib import Path
from typing import NamedTuple

from qjax._checks import InputError
from qjax.files import load_problem
from qjax.files.reading.text import Document, located
from qjax.files.results import certificate_table, finite, load_controller, read_result
from qjax.problem.judging.certificate import TOLERANCE
from qjax.runs.folder import RunFolder
from qjax.synthesis import Problem, certify, open_loop_cost

COST_AGREEMENT = 1e-6


class Verdict(NamedTuple):
    certificate: Document | None  # None when the run found no controller
    faults: list[str]


def verify_folder(path: Path) -> Verdict:
    folder = RunFolder(path)
    if not folder.result.is_file():
        raise InputError(f"{path} holds no {folder.result.name}. Give the folder of a finished run.")
    stated, problem = read_result(folder.result), load_problem(folder.problem)
    if not stated["certified"]:
        return Verdict(None, [f"The run gave no controller. {stated['message']}"])
    controller = load_controller(folder.result)
    with located(folder.result):
        certificate = certificate_table(certify(problem.replace(description=""), controller))
    return Verdict(certificate, _faults(problem, certificate, stated))


def _faults(problem: Problem, certificate: Document, stated: Document) -> list[str]:
    found = {key: math.inf if value is None else value for key, value in certificate.items()}
    limit = math.inf if problem.max_rate is None else float(problem.max_rate)
    checks = {
        "The controller is not physically realizable.": found["realizability"] > TOLERANCE,
        "The controller lacks the feedthrough or the passivity that was asked for.": found["form"]
        > TOLERANCE,
        "The controller is faster than max_rate.": found["rate"] > limit * (1 + TOLERANCE),
        "The closed loop is not stable, or its cost is not finite.": found["cost"] == math.inf,
        "A goal is above its bound, or a pole decays too slowly.": 0 < found.get("violation", 0) < math.inf,
    }
    faults = [fault for fault, broken in checks.items() if broken]
    if not (certificate["passed"] or faults):
        faults.append("The certificate does not pass.")
    costs = stated["cost"], stated["certificate"]["cost"]
    wrong = [cost for cost in costs if not _agree(cost, found["cost"], problem)]
    if wrong and found["cost"] < math.inf:
        faults.append(f"The stated cost is {wrong[0]:.9g}, but the controller costs {found['cost']:.9g}.")
    return faults


def _agree(cost: float, recomputed: float, problem: Problem) -> bool:
    if math.isclose(cost, recomputed, rel_tol=COST_AGREEMENT):
        return True
    # A cost that cancels to zero is all rounding, so there the cost with no controller sets the scale.
    return abs(cost - recomputed) <= 1e-13 * (finite(open_loop_cost(problem)) or 0.0)
