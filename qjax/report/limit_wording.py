"""The quantum limit of a result, in words and figures."""

from qjax.files import Design
from qjax.files.reading.text import Document
from qjax.limits.gap import why_no_limit
from qjax.report.wording import Rows, counted, number
from qjax.synthesis.messages import EVALUATED

_FIGURES = {
    "lower": "no controller costs less than",
    "upper": "the limit is at most",
    "added_noise": "of which added noise",
    "with_pumps": "within reach of pumps",
}


def limit_rows(table: Document) -> Rows:
    return [(label, number(table[key], 9)) for key, label in _FIGURES.items() if table.get(key) is not None]


def limit_sentences(document: Document, design: Design) -> list[str]:
    """The gap and what would close it; or why there is no limit, or how to ask for it."""
    table = document.get("quantum_limit")
    if table is not None:
        sentences = [_growth_verdict(document), table.get("verdict"), table.get("advice"), table["message"]]
        return [sentence for sentence in sentences if sentence]
    if document["method"] == EVALUATED or design.problem.idle:
        return []
    how = "Add --limit to see how far this is from the best that physics allows."
    return [why_no_limit(design.problem) or how]


def _growth_verdict(document: Document) -> str:
    if (within := document.get("within")) is None:
        return ""
    last, gap = document["growth"][-1], document["quantum_limit"].get("gap")
    size = f"{counted(last['modes'], 'mode')} and {counted(last['fields'], 'field')}"
    if gap is not None and gap <= within:
        return f"The design came within {100 * within:g}% of the limit with {size}."
    return f"The design did not come within {100 * within:g}% of the limit: it stopped at {size}."
