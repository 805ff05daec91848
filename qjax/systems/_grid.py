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
    length, kernel = -(-omega.size // count), jax.checkpoint(kernel)

    def add_chunk(index: Array, result: Response) -> Response:
        start = jnp.minimum(index * length, omega.size - length)
        is_new = start + jnp.arange(length) >= index * length  # the last chunk overlaps the one before
        chunk = jnp.where(is_new[:, None, None], kernel(lax.dynamic_slice_in_dim(omega, start, length)), 0)
        # Added, not written: the gradient of a write would copy the whole result for each chunk.
        window = lax.ScatterDimensionNumbers((0, 1, 2), (), (0,))
        return lax.scatter_add(
            result, start[None], chunk, window, unique_indices=True, mode="promise_in_bounds"
        )

    channels = jax.eval_shape(kernel, omega[:length]).shape[1:]
    return lax.fori_loop(0, count, add_chunk, jnp.zeros((omega.size, *channels), complex))
