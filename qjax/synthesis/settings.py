"""How a search is run."""

import math
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

from qjax._checks import InputError, is_concrete
from qjax.optimize.optimizers import OPTIMIZERS, SCHEDULES, STEPPING, Transformation, is_transformation
from qjax.problem.statement import Problem
from qjax.problem.validation import whole_number
from qjax.synthesis.methods import AUTOMATIC, METHODS, method_for

METRICS = ("closed-loop", "h2")
LIMITS = {"starts": 65_536, "steps": 10_000_000, "frequencies": 16_384, "seed": 2**32 - 1}

# The work of a step is counted as the loop's states squared.
GRID_WORK = 16  # the factor for a cost that is taken at many frequencies
WORK_OF_ALL_STARTS, FEWEST_STARTS = 2**16, 8  # default starts are halved until they fit
DEAR_STEP, STEPS_IF_DEAR = 2**11, 2_000
STARTS_FOR_KNOBS = 8  # doubled for each knob, when there is no controller to find as well
WARM_STARTS = 2  # the warm start and its shaken copy
FREQUENCIES = 16  # few, since points near the poles and peaks are added


@dataclass(frozen=True)
class Settings:
    """The settings of a search. `None` leaves the choice to the method.

    Args:
        method: "auto", "penalty", "projection" or "direct".
        starts: how many random starts to run.
        seed: the seed of the starts: a whole number, or a JAX key.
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
    optimizer: str | Transformation | None = None
    learning_rate: float | None = None
    schedule: str | None = None
    frequencies: int | None = None
    metric: str = "closed-loop"

    def __post_init__(self) -> None:
        _one_of("method", self.method, method_names())
        _one_of("metric", self.metric, METRICS)
        if self.schedule is not None:
            _one_of("schedule", self.schedule, SCHEDULES)
        if not (self.optimizer is None or is_transformation(self.optimizer)):
            _one_of("optimizer", self.optimizer, OPTIMIZERS)
        for name, least in (("starts", 1), ("steps", 1), ("frequencies", 4), ("seed", 0)):
            value = getattr(self, name)
            if (_is_key(value) if name == "seed" else value is None) or not is_concrete(value):
                continue
            if (
                whole_number(name, value.item() if getattr(value, "shape", None) == () else value, least)
                > LIMITS[name]
            ):
                raise InputError(f"{name} is {value}, above the limit of {LIMITS[name]}. Ask for less.")
        self._check_learning_rate()

    def resolved(self, problem: Problem, *, warm: bool = False, first_layout: bool = False) -> "Settings":
        """These settings with every choice made."""
        name = AUTOMATIC if self.method == "auto" else self.method
        METHODS[name].require_fit(name, problem)
        defaults = method_for(name, problem, first_layout).defaults
        starts, steps = defaults.starts[problem.norm], defaults.steps[problem.norm]
        if problem.idle and problem.tuning is not None:
            starts = min(starts, STARTS_FOR_KNOBS * 2 ** len(problem.tuning.knobs))
        work = _work(problem)
        while starts > FEWEST_STARTS and starts * work > WORK_OF_ALL_STARTS:
            starts //= 2
        if work > DEAR_STEP or self.optimizer not in (None, "bfgs", "lbfgs"):  # the others take every step
            steps = min(steps, STEPS_IF_DEAR)
        return replace(
            self,
            method=name,
            optimizer=defaults.optimizer if self.optimizer is None else self.optimizer,
            starts=self.starts or (WARM_STARTS if warm else starts),
            steps=steps if self.steps is None else self.steps,
            frequencies=self.frequencies or FREQUENCIES,
        )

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


def _work(problem: Problem) -> int:
    parts = [part for goal in problem.criteria for part in goal.parts] or [problem]
    factors = [1 if part.norm == "h2" and part.objective is None else GRID_WORK for part in parts]
    return max(problem.sample_count, 1) * problem.loop_states**2 * sum(factors)


def method_names() -> tuple[str, ...]:
    return ("auto", *METHODS)


def key_data(seed: Any) -> UInt32[Array | np.ndarray, "2"]:
    """The Threefry key that `seed` stands for. The seed n and `jax.random.key(n)` give the same."""
    if not _is_key(seed):
        xp = np if is_concrete(seed) else jnp
        return xp.stack([xp.zeros((), np.uint32), xp.asarray(seed).astype(np.uint32)])
    data = seed if seed.dtype == np.uint32 else jax.random.key_data(seed)
    return data if data.shape == (2,) else jax.random.bits(seed, (2,), np.uint32)


def _is_key(seed: Any) -> bool:
    """One typed key, or the two words of `jax.random.PRNGKey`."""
    if not isinstance(seed, jax.Array | np.ndarray):
        return False
    is_typed = jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key)
    return seed.shape == () if is_typed else (seed.shape, seed.dtype) == ((2,), np.uint32)


def _one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
