"""Ctrl-C and SIGTERM as one exception, so that a run can save its state on the way out."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import NoReturn

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_received: list[int] = []


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.signal, self.status = number, 128 + number


@contextmanager
def interruptible() -> Iterator[None]:
    """The first signal raises `Interrupted`, and a second ends the process at once."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.signal(number, _handle) for number in _SIGNALS}
    try:
        yield
    except Exception:
        stop_if_interrupted()  # native code may have turned the interruption into an error of its own
        raise
    finally:
        _received.clear()
        for number, handler in previous.items():
            signal.signal(number, handler)


def stop_if_interrupted() -> None:
    """Raise again an interruption that Python dropped, as it does inside JAX's garbage collection hook."""
    if _received:
        raise Interrupted(_received[0])


def end_process(interruption: Interrupted) -> NoReturn:
    """Die of the signal, as a shell expects. An orderly exit would crash a compilation that still runs."""
    signal.signal(interruption.signal, signal.SIG_DFL)
    signal.raise_signal(interruption.signal)
    os._exit(interruption.status)  # a container's first process survives its own signal


def _handle(number: int, frame: FrameType | None) -> None:
    _received.append(number)
    for each in _SIGNALS:
        signal.signal(each, signal.SIG_DFL)
    raise Interrupted(number)
