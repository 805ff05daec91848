"""What `solve` and `evaluate` print at the end."""

from qjax.cli.terminal import columns, say
from qjax.files import Design
from qjax.files.reading.text import Document
from qjax.report import parts_wording, wording
from qjax.report.limit_wording import limit_sentences
from qjax.report.set_up_wording import (
    entanglement_rows,
    fresh_sample_rows,
    goal_rows,
    occupation_rows,
    tuned_rows,
)
from qjax.runs.folder import RunFolder


def summarise(document: Document, design: Design, folder: RunFolder) -> None:
    written = {
        "Result": folder.result,
        "Report": folder.report,
        "Spectra": folder.spectra,
        "Built": folder.built,
    }
    files = "\n".join(f"{name}: {path}" for name, path in written.items() if path.exists())
    if not document["certified"]:
        nearest = goal_rows(document) if document["status"] == "infeasible" else []
        say(document["message"], f"Nearest values:\n{columns(nearest)}" if nearest else "", files)
        return
    rows = [
        ("cost", f"{wording.number(document['cost'])} ({wording.cost_meaning(design)})"),
        *wording.search_rows(document, design),
        *wording.certificate_rows(document["certificate"], design.frequency_unit, design.problem.idle),
    ]
    tables = {
        "Goals": goal_rows(document),
        "Tuned values": tuned_rows(document, design),
        "Occupations": occupation_rows(document),
        "Entanglement": entanglement_rows(document),
        "On fresh samples of the spread": fresh_sample_rows(document),
        "Baselines": wording.baseline_rows(document, design),
    }
    paragraphs = [f"{title}:\n{columns(table)}" for title, table in tables.items() if table]
    say(
        f"{document['message']}\n{columns(rows)}",
        *paragraphs,
        wording.comparison(document),
        "\n".join(limit_sentences(document, design)),
        *_parts(document, design),
        files,
    )


def _parts(document: Document, design: Design) -> list[str]:
    parts, sentence = parts_wording.parts_rows(document, design), parts_wording.parts_sentence(document)
    beams = [("path", path) for path in document["bench"]["paths"]] if parts else []
    tables = {
        parts_wording.optics_title(document): parts_wording.optics_rows(document),
        parts_wording.tolerance_title(document): parts_wording.tightest_rows(document, design),
    }
    listed = f"Parts:\n{columns(parts + beams)}\n{sentence}" if parts else sentence
    return [listed, *(f"{title}:\n{columns(table)}" for title, table in tables.items() if table)]
