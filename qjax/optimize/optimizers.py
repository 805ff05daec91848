"""The Optax transformations that can be asked for by name."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float


class Optimizer(NamedTuple):
    transformation: optax.GradientTransformation
    searches: bool = False  # its update is a direction for the line search, not a step
    remembers: bool = True  # its state is still of use after the objective has changed a little
    recipe: tuple | None = None  # the arguments of `named_optimizer`, if it came from there


class BFGSState(NamedTuple):
    inverse_hessian: Float[Array, "p p"]
    position: Float[Array, " p"]
    gradient: Float[Array, " p"]
    started: Bool[Array, ""]
    scaled: Bool[Array, ""]


def bfgs() -> optax.GradientTransformation:
    """Dense BFGS on a flat vector. Optax has only L-BFGS, which needs more steps and is slower per step
    at the few dozen parameters of a controller."""

    def init(position: Any) -> BFGSState:
        no = jnp.array(False)
        return BFGSState(jnp.eye(position.size), position, jnp.zeros_like(position), no, no)

    def update(gradient: Any, state: Any, position: Any = None) -> tuple[Array, BFGSState]:
        step, change = position - state.position, gradient - state.gradient
        curvature = jnp.sum(step * change)
        usable = state.started & (curvature > 0)
        weight = jnp.where(usable, 1 / curvature, 0.0)
        first_scale = jnp.where(usable & ~state.scaled, curvature / jnp.sum(change**2), 1.0)
        inverse = first_scale * state.inverse_hessian
        image = jnp.sum(inverse * change, axis=1)
        lead = weight * ((1 + weight * jnp.sum(change * image)) / 2 * step - image)
        inverse = inverse + jnp.outer(lead, step) + jnp.outer(step, lead)
        scaled = state.scaled | usable
        cap = jnp.where(scaled, 1.0, jnp.minimum(1.0, 0.3 / jnp.linalg.norm(gradient)))
        direction = -cap * jnp.sum(inverse * gradient, axis=1)
        return direction, BFGSState(inverse, position, gradient, jnp.array(True), scaled)

    return optax.GradientTransformation(init, update)


# These give a direction for the line search, and take no learning rate.
SEARCHING = {
    "lbfgs": Optimizer(optax.lbfgs(memory_size=16, linesearch=None), searches=True, remembers=False),
    "bfgs": Optimizer(bfgs(), searches=True),
    "descent": Optimizer(optax.scale(-1.0), searches=True),
}
STEPPING: dict[str, Callable[[optax.Schedule], optax.GradientTransformation]] = {
    "adam": optax.adam,
    "adamw": optax.adamw,
    "rmsprop": optax.rmsprop,
    "sgd": optax.sgd,
}
OPTIMIZERS = (*SEARCHING, *STEPPING)

SCHEDULES: dict[str, Callable[[float, int], optax.Schedule]] = {
    "constant": lambda rate, steps: optax.constant_schedule(rate),
    "cosine": optax.cosine_decay_schedule,
    "linear": lambda rate, steps: optax.linear_schedule(rate, 0.0, steps),
    "exponential": lambda rate, steps: optax.exponential_decay(rate, steps, 1e-3),
    "warmup-cosine": lambda rate, steps: optax.warmup_cosine_decay_schedule(0.0, rate, steps // 10, steps),
}


def choose_optimizer(
    choice: str | optax.GradientTransformation, rate: float | None, schedule: str | None, steps: int
) -> Optimizer:
    if not isinstance(choice, str):
        return Optimizer(choice)
    if choice in SEARCHING:
        return named_optimizer(choice)
    return named_optimizer(choice, rate or 1e-2, schedule or "cosine", steps)


@cache  # the same object each time, so that jit sees the same static argument
def named_optimizer(name: str, rate: float = 1.0, schedule: str = "constant", steps: int = 1) -> Optimizer:
    optimizer = SEARCHING.get(name) or Optimizer(STEPPING[name](SCHEDULES[schedule](rate, steps)))
    return optimizer._replace(recipe=(name, rate, schedule, steps))
