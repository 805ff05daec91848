"""Grids of frequencies, and how a long one is split."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

Frequencies = Float[Array, " frequencies"]
Response = Complex[Array, "frequencies outputs inputs"]

COMPLEX_BYTES = 16


def in_chunks(
    kernel: Callable[[Frequencies], Response], omega: Frequencies, entries: int, budget: int
) -> Response:
    """kernel(omega), in pieces whose work array, of `entries` per frequency, fits in `budget` bytes."""
    longest = max(budget // (COMPLEX_BYTES * max(entries, 1)), 1)
    count = -(-omega.size // longest)
    if count <= 1:
        return kernel(omega)
    # Equal chunks compile once. The checkpoint keeps a gradient from storing every chunk's work arrays.
    chunks = jnp.pad(omega, (0, -omega.size % count), mode="edge").reshape(count, -1)
    return lax.collapse(lax.map(jax.checkpoint(kernel), chunks), 0, 2)[: omega.size]
