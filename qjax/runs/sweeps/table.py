"""The rows of a sweep."""

from qjax.files.reading.text import Document
from qjax.limits.baselines import LABELS

_FROM_RESULT = ("status", "cost", "method", "starts", "starts_at_best")


def row_of(point: Document, outcome: Document, file: str) -> Document:
    """The swept values, whose keys alone have a dot, and then what came of them."""
    baselines = outcome.get("baselines")
    limit = outcome.get("quantum_limit") or {}
    return (
        point
        | {key: outcome.get(key) for key in _FROM_RESULT}
        | {name: baselines and baselines.get(name, {}).get("cost") for name in LABELS}
        | {"quantum_limit": limit.get("lower"), "gap": limit.get("gap")}
        | {"tuned": outcome.get("tuned") or None}
        | {"message": outcome["message"], "file": file if baselines else None}
    )
