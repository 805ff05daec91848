"""The error for bad input, and the checks that every layer shares."""

from typing import Any

import jax
import jax.core
import numpy as np


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


def require_x64() -> None:
    """Refuse to compute in float32, where no certificate would hold."""
    if not jax.config.read("jax_enable_x64"):
        raise InputError(
            "qjax needs float64. Add this line before you build any array:\n"
            '    jax.config.update("jax_enable_x64", True)'
        )


def is_concrete(tree: Any) -> bool:
    """Whether the values in `tree` can be read now, outside `jit`, `vmap` and `grad`."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_eager(tree: Any) -> bool:
    """Whether `tree` is concrete, and outside any `jit`, where even a constant gives a tracer."""
    return is_concrete((tree, jax.device_put(np.zeros(()))))
