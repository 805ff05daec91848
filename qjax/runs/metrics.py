"""metrics.jsonl: one line for each step of a search."""

import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qjax.files.reading import bounds
from qjax.files.reading.text import Document
from qjax.files.results import finite
from qjax.runs.checkpoints import Turn
from qjax.runs.storage import write_atomically
from qjax.synthesis.watching import Progress

_log = logging.getLogger("qjax")


@dataclass(frozen=True)
class Metrics:
    path: Path

    def append(self, turn: Turn, progress: Progress) -> None:
        costs = np.sort(np.where(np.isfinite(progress.costs), progress.costs, np.inf), axis=0)
        middles = np.maximum(np.isfinite(costs).sum(axis=0) - 1, 0) // 2
        lines = [
            {
                "format": bounds.FORMAT,
                "modes": turn.modes,
                **({"repeat": turn.repeat} if turn.repeat else {}),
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

    def discard_after(self, turn: Turn, step: int) -> None:
        kept = [line for line in self._lines() if (_turn(line), line["step"]) <= (turn, step)]
        write_atomically(self.path, _text(kept))

    def history(self, modes: int) -> list[Document]:
        """The lines of the last search with these modes."""
        lines = [line for line in self._lines() if line["modes"] == modes]
        return [line for line in lines if _turn(line) == _turn(lines[-1])]

    def _lines(self) -> Iterator[Document]:
        if not self.path.exists():
            return
        damaged = 0
        with open(self.path, encoding="utf-8-sig", errors="replace") as file:
            for text in filter(str.strip, file):
                if (line := _parsed(text)) is not None:
                    yield line
                elif text.endswith("\n"):  # a kill can cut the last line short, and that step is run again
                    damaged += 1
        if damaged:
            _log.warning("%s has %d lines that qjax did not write, which it skips.", self.path, damaged)


def _turn(line: Document) -> Turn:
    return Turn(line["modes"], line.get("repeat", 0))


def _parsed(text: str) -> Document | None:
    try:
        line = json.loads(text)
        counts, costs = (*_turn(line), line["step"]), (line["best"], line["median"])
    except (ValueError, RecursionError, KeyError, TypeError):
        return None
    fits = all(isinstance(n, int) for n in counts) and all(isinstance(c, int | float | None) for c in costs)
    return line if fits else None


def _text(lines: list[Document]) -> str:
    return "".join(json.dumps(line) + "\n" for line in lines)
