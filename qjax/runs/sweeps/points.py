"""One point of a sweep: plain data in and plain data out, so that it can run anywhere."""

from qjax._checks import InputError
from qjax._jax.compilation import Traces
from qjax.files import build_design
from qjax.files.reading.text import Document
from qjax.files.results import result_document
from qjax.limits.baselines import baseline_table
from qjax.runs.sweeps.grid import document_at
from qjax.synthesis import Settings
from qjax.synthesis.solver import Solver


def solve_point(base: Document, point: Document, traces: Traces | None = None) -> Document:
    """The content of the point's result file, or its `failure`."""
    try:
        design = build_design(document_at(base, point))
        result = Solver(design.problem, Settings(**design.solver), traces=traces).run()
        return result_document(result, baseline_table(design.problem, traces))
    except Exception as error:  # whatever it is, the other points go on
        return failure(error)


def failure(error: BaseException) -> Document:
    if isinstance(error, InputError):
        return {"status": "invalid", "message": str(error)}
    return {"status": "error", "message": f"{type(error).__name__}: {error}"}
