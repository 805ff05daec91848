"""An evaluation's folder: its result, its report and the spectra of its outputs."""

from pathlib import Path

from qjax._jax.compilation import Programs
from qjax.files import Design
from qjax.files.outcome import outcome_document
from qjax.files.reading.text import Document
from qjax.problem.judging.loops import output_spectra
from qjax.report.page import page
from qjax.report.style import import_matplotlib
from qjax.runs.folder import RunFolder
from qjax.runs.spreadsheet import csv_text
from qjax.runs.storage import owning, write_atomically, write_json
from qjax.synthesis import Result


def store_evaluation(design: Design, result: Result, out: Path, programs: Programs | None = None) -> Document:
    """Write `result`, from `evaluate`, in place of whatever run `out` holds. Returns its document."""
    folder, document = RunFolder(out), outcome_document(result, design, programs=programs)
    with owning(out):
        folder.clear()
        folder.write_problem(result.problem)
        if result.certified and design.network is not None:
            omega, spectra = output_spectra(design.closed_network(result), result.problem)
            columns = {"omega": omega} | {
                f"{output} {name} (dB)": curve
                for output in spectra
                for name, curve in spectra[output].items()
            }
            rows = [
                {name: float(column[row]) for name, column in columns.items()} for row in range(len(omega))
            ]
            write_atomically(folder.spectra, csv_text(rows))
        write_json(folder.result, document)
        import_matplotlib()
        write_atomically(folder.report, page(result, document, design, []))
    return document
