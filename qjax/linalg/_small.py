"""Products and solves of small matrices."""

import jax.numpy as jnp
from jaxtyping import Array, Inexact


def matmul(a: Inexact[Array, "m k"], b: Inexact[Array, "k n"]) -> Inexact[Array, "m n"]:
    """a b."""
    return a @ b


def solve(a: Inexact[Array, "n n"], b: Inexact[Array, "n k"]) -> Inexact[Array, "n k"]:
    """a⁻¹ b."""
    return jnp.linalg.solve(a, b)
