"""Rows as CSV, in which users' text stays text."""

import csv
import io
import json
import math
import re
from collections.abc import Sequence
from typing import Any

from qjax.files.reading import bounds
from qjax.files.reading.text import Document
from qjax.report.wording import printable

_SIGNED_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# In many locales a spreadsheet splits at semicolons, so a cell may start after one too.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[-+=@＝＋－＠])')


def csv_text(rows: Sequence[Document]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, [*rows[0], "format"]))
    writer.writerows(map(_cell, [*row.values(), bounds.FORMAT]) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and math.isfinite(value):
        return float.__repr__(value)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    text = printable(text).replace("\n", " ")
    # An apostrophe keeps a spreadsheet from running the text.
    return text if _SIGNED_NUMBER.fullmatch(text) else _FORMULA_START.sub(r"\1'", text)
