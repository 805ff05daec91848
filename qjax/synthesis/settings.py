"""How a search is run."""

import math
from dataclasses import dataclass
from typing import Any

import optax

from qjax._checks import InputError, is_concrete
from qjax.optimize.optimizers import OPTIMIZERS, SCHEDULES, STEPPING
from qjax.problem.statement import whole_number

METHODS = ("auto", "penalty", "projection", "direct")
METRICS = ("closed-loop", "h2")
LIMITS = {"starts": 65_536, "steps": 10_000_000, "frequencies": 16_384, "seed": 2**32 - 1}


@dataclass(frozen=True)
class Settings:
    """The settings of a search. `None` leaves the choice to the method.

    Args:
        method: "auto", "penalty", "projection" or "direct".
        starts: how many random starts to run.
        seed: the seed of the starts.
        steps: the most evaluations of the cost for each start.
        optimizer: "lbfgs", "bfgs" or "descent", which use a line search; "adam", "adamw", "rmsprop" or
            "sgd", which use the learning rate; or any Optax `GradientTransformation`.
        learning_rate: the peak rate for an optimiser named as using one (default 0.01).
        schedule: the rate over `steps`: "constant", "cosine" (default), "linear", "exponential" or
            "warmup-cosine".
        frequencies: the size of the fixed grid, to which points near the poles and peaks are added.
        metric: how `projection` measures a step δQ: "closed-loop" (T1 δQ T2) or "h2" (δQ, as in the paper).
    """

    method: str = "auto"
    starts: int | None = None
    seed: Any = 0
    steps: int | None = None
    optimizer: str | optax.GradientTransformation | None = None
    learning_rate: float | None = None
    schedule: str | None = None
    frequencies: int | None = None
    metric: str = "closed-loop"

    def __post_init__(self) -> None:
        _one_of("method", self.method, METHODS)
        _one_of("metric", self.metric, METRICS)
        if self.schedule is not None:
            _one_of("schedule", self.schedule, tuple(SCHEDULES))
        if not (self.optimizer is None or isinstance(self.optimizer, optax.GradientTransformation)):
            _one_of("optimizer", self.optimizer, OPTIMIZERS)
        for name, least in (("starts", 1), ("steps", 1), ("frequencies", 4), ("seed", 0)):
            value = getattr(self, name)
            if (value is None and name != "seed") or not is_concrete(value):
                continue
            if whole_number(name, value.item() if hasattr(value, "item") else value, least) > LIMITS[name]:
                raise InputError(f"{name} is {value}, above the limit of {LIMITS[name]}. Ask for less.")
        self._check_learning_rate()

    def _check_learning_rate(self) -> None:
        rate = self.learning_rate
        if rate is not None and not (isinstance(rate, int | float) and 0 < rate < math.inf):
            raise InputError(f"learning_rate must be a positive number, not {rate!r}.")
        uses_rate = isinstance(self.optimizer, str) and self.optimizer in STEPPING
        if not uses_rate and (rate is not None or self.schedule is not None):
            names = ", ".join(STEPPING)
            raise InputError(
                f"learning_rate and schedule would have no effect on this optimizer. Leave them out, or set "
                f"optimizer to one of: {names}."
            )


def _one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
