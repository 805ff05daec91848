"""The H-infinity norm with the true delays: the peak on the panels, or the limit at infinite frequency."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from qjax.linalg.basics import finite_or_zero
from qjax.systems.delays.panels import NODES, mesh
from qjax.systems.delays.pencil import Pencil
from qjax.systems.delays.phases import has_several_times, worst_phases
from qjax.systems.delays.steps import MOST_STEPS

TOLERANCE = 1e-11
MOST_ZOOMS = 24  # each narrows the interval at least threefold
TOP = 16.0  # over the poles' radius: above it the gain's envelope runs evenly to its limit
LEAST_TOP = 2.0
LEAST_PHASE = 100.0  # radians that the longest delay turns on the panels
INFINITE_FREQUENCY = 1e60  # over the typical rate


def peak_gain(
    pencil: Pencil, radius: Array, wanted: Array
) -> tuple[Float[Array, ""], Float[Array, ""], Float[Array, ""], Bool[Array, ""]]:
    """sup σ₁(G(iω)), its estimated error, its frequency, and whether the panels passed every resonance.

    The pencil must be stable, with no pole outside `radius`. Derivatives hold the frequency fixed.
    """
    fixed = lax.stop_gradient(pencil)
    longest = fixed.times.max()
    top = jnp.maximum(TOP * radius, jnp.where(longest > 0, LEAST_PHASE / longest, 1.0))
    edges, rounding = mesh(fixed, jnp.where(wanted, top, 0.0))
    found, start, offset = _highest(fixed, edges)

    def envelope(omega: Array) -> tuple[Array, Array]:
        return worst_phases(lambda E: _gain(fixed.transfer(1j * omega, E)), fixed.times, wanted)

    (at_top, limit), (_, factors) = jax.vmap(envelope)(jnp.stack([edges[-1], INFINITE_FREQUENCY]))
    far = limit > found
    # One delay meets its worst phase in every turn, so the panels saw the envelope. Several may do so only
    # far beyond the panels, or never.
    unseen = jnp.where(has_several_times(fixed.times), jnp.maximum(at_top, limit) - found, 0.0)
    factors = jnp.where(far, factors, jnp.exp(-1j * (start + offset) * pencil.times))
    gain = _gain(pencil.transfer(1j * jnp.where(far, INFINITE_FREQUENCY, start), factors, 1j * offset))
    error = jnp.maximum(unseen, 0.0) + (TOLERANCE + rounding) * lax.stop_gradient(gain)
    frequency = jnp.where(far, jnp.inf, (start + offset) * fixed.unit)
    return gain, error, frequency, edges[-1] >= LEAST_TOP * radius


def _highest(pencil: Pencil, edges: Array) -> tuple[Array, Array, Array]:
    """The largest gain on the panels, with its panel's start and its offset from there.

    The nodes close in on a panel's best one for as long as its surroundings could beat the best so far.
    """

    def look(state: tuple) -> tuple:
        (best, *place), panel, zooms, low, high = state
        start, offsets = edges[panel], low + (high - low) * NODES
        gains = jax.vmap(lambda offset: _gain(pencil.response(1j * start, 1j * offset)))(offsets)
        k = gains.argmax()
        found = jax.tree.map(
            lambda new, old: jnp.where(gains[k] > best, new, old),
            (gains[k], start, offsets[k]),
            (best, *place),
        )
        # The peak rises above the best node by less than twice the fall to that node's neighbours.
        fall = gains[k] - lax.dynamic_slice(jnp.pad(gains, 1, mode="edge"), (k,), (3,)).min()
        closer = (gains[k] + 2 * fall > found[0] * (1 + TOLERANCE)) & (zooms < MOST_ZOOMS)
        bounds = jnp.concatenate([low[None], offsets, high[None]])
        panel, zooms = jnp.where(closer, panel, panel + 1), jnp.where(closer, zooms + 1, 0)
        low = jnp.where(closer, bounds[k], 0.0)
        return found, panel, zooms, low, jnp.where(closer, bounds[k + 2], edges[panel + 1] - edges[panel])

    def goes_on(state: tuple) -> Array:
        return (state[1] < MOST_STEPS) & (edges[state[1]] < edges[-1])

    zero = jnp.zeros(())
    return lax.while_loop(goes_on, look, ((zero, zero, zero), 0, 0, zero, edges[1]))[0]


def _gain(G: Array) -> Float[Array, ""]:
    return jnp.linalg.svd(finite_or_zero(G), compute_uv=False)[0] if G.size else jnp.zeros(())
