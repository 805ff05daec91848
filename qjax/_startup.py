"""Keeping the garbage collector out of the way while the package loads."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

FROZEN_BY_PYTHON = 1_000  # 3.12 freezes a few hundred objects itself; a program that freezes has far more


@contextmanager
def collector_paused() -> Iterator[None]:
    """Imports make many objects that all last, and scanning them takes a quarter of their time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if gc.get_freeze_count() < FROZEN_BY_PYTHON:
            # This moves them to the oldest generation, which the collector would do in two scans.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
