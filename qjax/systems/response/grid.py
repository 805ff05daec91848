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
    length = -(-omega.size // count)  # equal chunks compile once, so the last overlaps the one before

    @jax.checkpoint  # or a gradient would store the work arrays of every chunk
    def chunk(start: Array, covered: Array) -> Response:
        is_new = start + jnp.arange(length) >= covered
        return jnp.where(is_new[:, None, None], kernel(lax.dynamic_slice_in_dim(omega, start, length)), 0)

    def add_chunk(index: Array, result: Response) -> Response:
        start = jnp.minimum(index * length, omega.size - length)
        # Added, not written: the gradient of a write would copy the whole result for each chunk.
        window = lax.ScatterDimensionNumbers((0, 1, 2), (), (0,))
        return lax.scatter_add(
            result, start[None], chunk(start, index * length), window, mode="promise_in_bounds"
        )

    channels = jax.eval_shape(chunk, 0, 0).shape[1:]
    return lax.fori_loop(0, count, add_chunk, jnp.zeros((omega.size, *channels), complex))
