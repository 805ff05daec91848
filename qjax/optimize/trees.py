"""Points are pytrees, and steps are flat vectors."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

Tree = TypeVar("Tree")

TINY = 1e-300  # keeps a divisor or a logarithm's argument off zero, and changes no other value


def choose(condition: Array, if_true: Tree, if_false: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def flatten(point: Any) -> Float[Array, " p"]:
    return ravel_pytree(point)[0]


def step_from(point: Tree, step: Float[Array, " p"]) -> Tree:
    flat, rebuild = ravel_pytree(point)
    return rebuild(flat + step)


def in_every_lane(tree: Any, flag: Array) -> Any:
    """The same values, batched under `vmap` as `flag` is. A loop that begins so is traced once, not twice."""
    return choose(flag, tree, tree)
