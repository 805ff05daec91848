"""Optimisers, as Optax transformations: those that can be asked for by name, and the user's own.

Optax is imported where it is used, since a search by BFGS, a check and an evaluation need none of it.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

if TYPE_CHECKING:
    import optax

FIRST_STEP = 0.3  # the longest, before any curvature is known; variables are of order one
LBFGS_MEMORY = 16
LEARNING_RATE = 1e-2
FINAL_SHARE = 1e-3  # of the learning rate, at the end of an exponential schedule


class Transformation(Protocol):
    """An `optax.GradientTransformation`, or the like of `optax.MultiSteps`."""

    @property
    def init(self) -> Callable: ...

    @property
    def update(self) -> Callable: ...


class Optimizer(NamedTuple):
    transformation: Transformation
    searches: bool = False  # its update is a direction for the line search, not a step
    remembers: bool = True  # its state is still of use after the objective has changed a little
    recipe: tuple | None = None  # the arguments of `named_optimizer`, if it came from there
    needs_positive_value: bool = False  # it reads the value as a distance from zero, as Polyak's step does


class BFGSState(NamedTuple):
    inverse_hessian: Float[Array, "p p"]
    position: Float[Array, " p"]
    gradient: Float[Array, " p"]
    started: Bool[Array, ""]
    scaled: Bool[Array, ""]


@dataclass(frozen=True)
class BFGS:
    """Dense BFGS on a flat vector, as a transformation with extra arguments.

    Optax has only L-BFGS, which needs more steps and is slower per step at a few dozen parameters.
    """

    def init(self, position: Any) -> BFGSState:
        no = jnp.array(False)
        return BFGSState(jnp.eye(position.size), position, jnp.zeros_like(position), no, no)

    def update(self, gradient: Any, state: Any, position: Any, **_: Any) -> tuple[Array, BFGSState]:
        step, change = position - state.position, gradient - state.gradient
        curvature = jnp.sum(step * change)
        usable = state.started & (curvature > 0)
        weight = jnp.where(usable, 1 / curvature, 0.0)
        first_scale = jnp.where(usable & ~state.scaled, curvature / jnp.sum(change**2), 1.0)
        # The matrix is the bulk of a step's memory, so it is read once here and once to be updated.
        image, newton = first_scale * (jnp.stack([change, gradient]) @ state.inverse_hessian)
        lead = weight * ((1 + weight * jnp.sum(change * image)) / 2 * step - image)
        inverse = first_scale * state.inverse_hessian + jnp.outer(lead, step) + jnp.outer(step, lead)
        scaled = state.scaled | usable
        cap = jnp.where(scaled, 1.0, jnp.minimum(1.0, FIRST_STEP / jnp.linalg.norm(gradient)))
        direction = -cap * (newton + lead * jnp.sum(step * gradient) + step * jnp.sum(lead * gradient))
        return direction, BFGSState(inverse, position, gradient, jnp.array(True), scaled)


SEARCHING = ("lbfgs", "bfgs", "descent")  # these give a direction for the line search, and take no rate
STEPPING = ("adam", "adamw", "rmsprop", "sgd")  # by their names in Optax
OPTIMIZERS = (*SEARCHING, *STEPPING)
SCHEDULES = ("constant", "cosine", "linear", "exponential", "warmup-cosine")


def is_transformation(choice: Any) -> bool:
    """`optax.MultiSteps` and its like have the two functions without being a `GradientTransformation`."""
    has_both = all(callable(getattr(choice, name, None)) for name in ("init", "update"))
    return has_both and not isinstance(choice, type)


def choose_optimizer(choice: Any, rate: float | None, schedule: str | None, steps: int) -> Optimizer:
    if not isinstance(choice, str):
        return _own_optimizer(choice)
    if choice in SEARCHING:
        return named_optimizer(choice)
    return named_optimizer(choice, rate or LEARNING_RATE, schedule or "cosine", steps)


@cache  # the same object each time, so that jit sees the same static argument
def named_optimizer(name: str, rate: float = 1.0, schedule: str = "constant", steps: int = 1) -> Optimizer:
    recipe = name, rate, schedule, steps
    if name == "bfgs":
        return Optimizer(BFGS(), searches=True, recipe=recipe)
    import optax

    if name in STEPPING:
        return Optimizer(getattr(optax, name)(_schedule(schedule, rate, steps)), recipe=recipe)
    if name == "lbfgs":
        lbfgs = optax.lbfgs(memory_size=LBFGS_MEMORY, linesearch=None)
        return Optimizer(lbfgs, searches=True, remembers=False, recipe=recipe)
    return Optimizer(optax.scale(-1.0), searches=True, recipe=recipe)


def _schedule(name: str, rate: float, steps: int) -> optax.Schedule:
    import optax

    match name:
        case "cosine":
            return optax.cosine_decay_schedule(rate, steps)
        case "linear":
            return optax.linear_schedule(rate, 0.0, steps)
        case "exponential":
            return optax.exponential_decay(rate, steps, FINAL_SHARE)
        case "warmup-cosine":
            return optax.warmup_cosine_decay_schedule(0.0, rate, steps // 10, steps)
    return optax.constant_schedule(rate)


def _own_optimizer(choice: Any) -> Optimizer:
    import optax

    if not isinstance(choice, optax.GradientTransformation):
        kinds = [parameter.kind for parameter in inspect.signature(choice.update).parameters.values()]
        takes_more = inspect.Parameter.VAR_KEYWORD in kinds
        kind = optax.GradientTransformationExtraArgs if takes_more else optax.GradientTransformation
        choice = kind(choice.init, choice.update)
    # A step that is set by the value overshoots when the least value is not zero, so it is searched along.
    by_value = not _updates_with(choice) and _updates_with(choice, "value")
    return Optimizer(choice, searches=by_value, needs_positive_value=by_value)


def update_with_extras(transformation: Any) -> Callable:
    """Its `update`, made to ignore the extra arguments if it takes none."""
    if isinstance(transformation, BFGS):
        return transformation.update
    import optax

    return optax.with_extra_args_support(transformation).update


def _updates_with(transformation: Transformation, *names: str) -> bool:
    """Whether the transformation is content with the extra arguments of these `names`."""

    def update() -> Any:
        position, extras = jnp.ones(2), {name: jnp.ones(()) for name in names}
        return update_with_extras(transformation)(position, transformation.init(position), position, **extras)

    try:
        jax.eval_shape(update)
    except TypeError:
        return False
    return True
