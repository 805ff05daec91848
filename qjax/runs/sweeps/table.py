"""The rows of a sweep, and their CSV."""

import csv
import io
import json
import re
from collections.abc import Sequence
from typing import Any

from qjax.files.reading import bounds
from qjax.files.reading.text import Document
from qjax.limits.baselines import LABELS
from qjax.report.wording import printable

_FROM_RESULT = ("status", "cost", "method", "starts", "starts_at_best")
_SIGNED_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# In many locales a spreadsheet splits at semicolons, so a cell may start after one too.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[-+=@＝＋－＠])')


def row_of(point: Document, outcome: Document, file: str) -> Document:
    """The swept values, whose keys alone have a dot, and then what came of them."""
    baselines = outcome.get("baselines")
    return (
        point
        | {key: outcome.get(key) for key in _FROM_RESULT}
        | {name: baselines and baselines.get(name, {}).get("cost") for name in LABELS}
        | {"message": outcome["message"], "file": file if baselines else None}
    )


def csv_text(rows: Sequence[Document]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, [*rows[0], "format"]))
    writer.writerows(map(_cell, [*row.values(), bounds.FORMAT]) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if value is None:
        return ""
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    text = printable(text).replace("\n", " ")
    # An apostrophe keeps a spreadsheet from running the text.
    return text if _SIGNED_NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)
