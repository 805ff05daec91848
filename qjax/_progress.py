"""A progress bar on one line of standard error, which a terminal and a notebook both redraw."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

WIDTH = 20
REDRAW_SECONDS = 0.1

Bar = Callable[[str, float], None]


@contextmanager
def line_bar(text: str) -> Iterator[Bar]:
    """A function of a text and the share that is done. The line is wiped at the end."""
    began, drawn, longest = time.monotonic(), -REDRAW_SECONDS, 0

    def move(text: str, share: float) -> None:
        nonlocal drawn, longest
        elapsed = time.monotonic() - began
        if share in (0, 1) or elapsed - drawn >= REDRAW_SECONDS:
            line = f"[{'#' * round(WIDTH * share):-<{WIDTH}}] {elapsed:3.0f} s  {text}"
            drawn, longest = elapsed, max(longest, len(line))
            print(f"\r{line:<{longest}}", end="", file=sys.stderr, flush=True)

    move(text, 0)
    try:
        yield move
    finally:
        print(f"\r{'':<{longest}}\r", end="", file=sys.stderr, flush=True)
