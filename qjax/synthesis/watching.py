"""Following a search from Python: what each round reports, and who hears of it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from qjax._checks import InputError, is_eager
from qjax._names import quote
from qjax._progress import line_bar


class Progress(NamedTuple):
    """One round of a search. Costs are the method's own estimates: smoothed for H-infinity.

    Attributes:
        steps: the steps that the round covered, counted from 1.
        costs: of each start at each of those steps.
        running: how many starts have not finished.
        residual: the largest distance of a running start from realizability.
        modes: of the controller that is being designed, which `grow` raises.
    """

    steps: range
    costs: Float[np.ndarray, "starts steps"]
    running: int
    residual: float
    modes: int = 0

    @property
    def best(self) -> float:
        """The lowest cost at the end of the round."""
        costs = self.costs[:, -1]
        return float(costs[np.isfinite(costs)].min(initial=np.inf))

    def __repr__(self) -> str:
        return (
            f"step {self.steps[-1]}, cost {self.best:.7g}, {self.running} of {len(self.costs)} starts running"
        )


Callback = Callable[[Progress], Any]


@contextmanager
def watching(progress: bool, callback: Callback | None, *inputs: Any) -> Iterator[Callback | None]:
    """What to call after each round of a search on `inputs`, if anything."""
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one round's Progress, not {quote(callback)}.")
    if callback is not None and not is_eager(inputs):
        raise InputError("Under jit, vmap or grad no round returns to Python. Leave callback out there.")
    if not (progress and is_eager(inputs)):
        yield callback
        return
    with line_bar("compiling") as move:

        def watch(latest: Progress) -> None:
            text = repr(latest) if latest.running else "certifying"
            move(f"modes {latest.modes}, {text}", 1 - latest.running / len(latest.costs))
            if callback is not None:
                callback(latest)

        yield watch
