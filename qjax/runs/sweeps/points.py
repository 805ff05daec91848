"""One point of a sweep: plain data in and plain data out, so that it can run anywhere."""

from qjax._checks import InputError
from qjax._jax.compilation import Programs
from qjax.files import build_design
from qjax.files.outcome import outcome_document
from qjax.files.reading.text import Document
from qjax.runs.sweeps.grid import document_at
from qjax.synthesis import Settings, evaluate
from qjax.synthesis.api import solve


def solve_point(
    base: Document, point: Document, limit: bool = False, programs: Programs | None = None
) -> Document:
    """The content of the point's result file, or its `failure`."""
    try:
        design = build_design(document_at(base, point))
        if design.problem.idle and design.problem.tuning is None:
            result = evaluate(design.problem)
        else:
            result = solve(Settings(**design.solver), design.problem, programs=programs)
        return outcome_document(result, design, programs=programs, limit=limit, tolerances=False)
    except Exception as error:  # whatever it is, the other points go on
        return failure(error)


def failure(error: BaseException) -> Document:
    if isinstance(error, InputError):
        return {"status": "invalid", "message": str(error)}
    return {"status": "error", "message": f"{type(error).__name__}: {error}"}
