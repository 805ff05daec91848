"""One run, from a request to a folder with its result and report."""

import logging
from pathlib import Path

from qjax._jax.compilation import Programs
from qjax._jax.interpreter import interpreting
from qjax.files import Design
from qjax.files.built.set_up_file import built_text
from qjax.files.outcome import outcome_document
from qjax.files.reading.text import Document
from qjax.files.results import growth_table, read_result
from qjax.limits.baselines import baseline_table
from qjax.report.page import page
from qjax.report.style import import_matplotlib
from qjax.runs.checkpoints import Checkpoints
from qjax.runs.folder import Request, RunFolder
from qjax.runs.metrics import Metrics
from qjax.runs.process import device_table, versions
from qjax.runs.search import Recorder, Watcher, first_solver
from qjax.runs.storage import owning, write_atomically, write_json

_log = logging.getLogger("qjax")


def solve_in_folder(
    design: Design,
    request: Request,
    out: Path,
    *,
    resume: bool = False,
    overwrite: bool = False,
    watch: Watcher = lambda solver, progress: None,
    programs: Programs | None = None,
) -> Document:
    """Run `request` in the folder `out`, and return the content of its result file."""
    folder = RunFolder(out)
    resume = resume and folder.record.exists()
    if resume:
        request = folder.continued(request)
        stored = read_result(folder.result) if folder.result.exists() and folder.report.exists() else None
        if stored is not None and (stored["quantum_limit"] or not request.limit):
            return stored
        _warn_of_changes(folder)
    elif not overwrite:
        folder.require_unused()
    solver = first_solver(request, programs)  # bad input stops here, before anything is written
    with owning(out):
        if not resume:
            folder.begin(request, solver.settings)
        folder.write_problem(request.problem)
        solver.compile_ahead()
        import_matplotlib()
        with interpreting():
            baselines = baseline_table(request.problem, programs)
        metrics = Metrics(folder.metrics)
        checkpoints = Checkpoints(folder.checkpoints, request.identity)
        results = Recorder(request, checkpoints, metrics, watch, programs).run(solver)
        result = results[-1]
        fields = result.problem.controller_fields - request.problem.controller_fields
        is_same_plant = not (
            fields or result.tuned or result.problem.delay_order != request.problem.delay_order
        )
        folder.write_problem(result.problem)
        design = design.with_vacuum_fields(fields)
        with interpreting():
            document = outcome_document(
                result, design, baselines if is_same_plant else None, programs, request.limit
            )
            if len(results) > 1 or request.within is not None:
                document |= {"growth": growth_table(results), "within": request.within}
            if result.certified:
                write_atomically(folder.built, built_text(design, document))
            write_json(folder.result, document)
            history = metrics.history(result.controller.states // 2)
            write_atomically(folder.report, page(result, document, design, history))
    return document


def _warn_of_changes(folder: RunFolder) -> None:
    record = folder.read_record()
    if (record.versions, record.device) != (versions(), device_table()):
        _log.warning(
            "The versions or the device differ from those in %s, so the result may differ from that of an "
            "unbroken run.",
            folder.record,
        )
