"""Integrals over a finite band, by Gauss's rule on panels."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)
TOLERANCE = 1e-10
FIRST_PANELS = 16  # even ones, beside those that the caller's edges make
SPLITS_AT_ONCE, MOST_ROUNDS = 8, 40  # enough to close in by twelve decades on a few narrow features


def gauss_nodes(edges: Float[Array, " edges"]) -> tuple[Float[Array, "panels 10"], Float[Array, "panels 10"]]:
    """The places and weights for the panels between rising `edges`."""
    half = jnp.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + _POINTS), half * _WEIGHTS


def adaptive_integral(
    function: Callable[[Array], Array], edges: Float[Array, " edges"]
) -> tuple[Array, Array]:
    """∫ function from the least of `edges` to the greatest, and an estimate of its error.

    The worst panels are halved until Gauss's rule on each agrees with that on its halves. The derivative is
    that of the last rule.
    """

    def on_panels(edges: Array) -> Array:
        places, weights = gauss_nodes(edges)
        return jnp.sum(weights * function(places.ravel()).reshape(places.shape), axis=1)

    def halved(edges: Array) -> tuple[Array, Array]:
        middles = (edges[:-1] + edges[1:]) / 2
        return on_panels(jnp.sort(jnp.r_[edges, middles])).reshape(-1, 2).sum(axis=1), middles

    def refine(state: tuple) -> tuple:
        edges, _, _, count = state
        fine, middles = jax.lax.stop_gradient(halved(edges))
        errors = jnp.abs(fine - jax.lax.stop_gradient(on_panels(edges)))
        # The spare edges are copies of the last, so the sorted array can drop as many as it gains.
        finer = jnp.sort(jnp.r_[edges, middles[jax.lax.top_k(errors, SPLITS_AT_ONCE)[1]]])[: len(edges)]
        return finer, errors.sum(), jnp.abs(fine.sum()), count + 1

    low, high = edges.min(), edges.max()
    spare = jnp.full(SPLITS_AT_ONCE * MOST_ROUNDS, high)
    first = jax.lax.stop_gradient(jnp.sort(jnp.r_[edges, jnp.linspace(low, high, FIRST_PANELS + 1), spare]))
    last, error, _, _ = jax.lax.while_loop(
        lambda state: (state[1] > TOLERANCE * state[2]) & (state[3] < MOST_ROUNDS),
        refine,
        (first, jnp.array(jnp.inf), jnp.zeros(()), jnp.zeros((), int)),
    )
    return on_panels(last.at[0].set(low).at[-1].set(high)).sum(), error
