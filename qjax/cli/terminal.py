"""What the commands print, and their exit statuses."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum

from qjax.cli.interrupts import stop_if_interrupted
from qjax.report.wording import Rows, printable

Bar = Callable[[str, int, int], None]


class Exit(IntEnum):
    SUCCESS = 0
    NO_CONTROLLER = 1
    BAD_INPUT = 2
    FAULT = 3


def say(*paragraphs: str) -> None:
    print(printable("\n\n".join(filter(None, paragraphs))))


def complain(message: str) -> None:
    print(printable(message), file=sys.stderr)


def columns(rows: Rows) -> str:
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"  {name:<{width}}  {value}" for name, value in rows)


@contextmanager
def progress_bar(text: str) -> Iterator[Bar]:
    """A function of (text, done, total) that moves a bar. Nothing is drawn unless a person is watching."""
    if not (sys.stdout.isatty() and sys.stderr.isatty()):
        yield lambda text, done, total: stop_if_interrupted()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    layout = BarColumn(24), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*layout, console=Console(stderr=True), transient=True, refresh_per_second=5) as progress:
        task = progress.add_task(text, total=None)

        def move(text: str, done: int, total: int) -> None:
            stop_if_interrupted()
            progress.update(task, description=text, completed=done, total=total)

        yield move
