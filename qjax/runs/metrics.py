"""metrics.jsonl: one line for each step of a search."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qjax.files import limits
from qjax.files.results import finite
from qjax.files.text import Document
from qjax.runs.storage import write_atomically
from qjax.synthesis.solver import Progress


@dataclass(frozen=True)
class Metrics:
    path: Path

    def append(self, modes: int, progress: Progress) -> None:
        costs = np.sort(np.where(np.isfinite(progress.costs), progress.costs, np.inf), axis=0)
        middles = np.maximum(np.isfinite(costs).sum(axis=0) - 1, 0) // 2
        lines = [
            {
                "format": limits.FORMAT,
                "modes": modes,
                "step": step,
                "best": finite(column[0]),
                "median": finite(column[middle]),
                "running": progress.running,
                "residual": finite(progress.residual),
            }
            for step, column, middle in zip(progress.steps, costs.T, middles, strict=True)
        ]
        with open(self.path, "a", encoding="utf-8") as file:
            file.write(_text(lines))

    def discard_after(self, modes: int, step: int) -> None:
        kept = [line for line in self._lines() if (line["modes"], line["step"]) <= (modes, step)]
        write_atomically(self.path, _text(kept))

    def history(self, modes: int) -> list[Document]:
        return [line for line in self._lines() if line["modes"] == modes]

    def _lines(self) -> Iterator[Document]:
        """The whole lines. A kill can leave the last one cut short."""
        if not self.path.exists():
            return
        with open(self.path, encoding="utf-8-sig", errors="replace") as file:
            for text in file:
                try:
                    line = json.loads(text)
                except (ValueError, RecursionError):
                    continue
                if _is_metrics(line):
                    yield line


def _is_metrics(line: object) -> bool:
    return (
        isinstance(line, dict)
        and all(isinstance(line.get(key), int) for key in ("modes", "step"))
        and all(isinstance(line.get(key, ""), float | None) for key in ("best", "median"))
    )


def _text(lines: list[Document]) -> str:
    return "".join(json.dumps(line) + "\n" for line in lines)
