"""One run of the barrier method from below, one from above, and two that carry Y to the rest of the grid."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, PyTree

from qjax.limits.quantum.barrier import maximise
from qjax.limits.quantum.dual import Dual
from qjax.limits.quantum.lagrangian import Lagrangian, Minimum


class Sampled(NamedTuple):
    """The convex problem on a grid. It is solved on the middle frequency of each three."""

    nodes: Lagrangian
    causal: Complex[Array, "f j"]  # the basis of R
    anticausal: Complex[Array, "f j"]  # the basis of Y, with the weights of the quadrature
    start: Float[Array, "f x"]
    masses: Float[Array, " x"] | None
    scale: Float[Array, ""]  # roughly the value at R = 0
    negligible: Float[Array, ""]


class Side(NamedTuple):
    """The end of one run, at each of its frequencies."""

    x: Float[Array, "f x"]
    Y: Complex[Array, "f r y"]
    R: Complex[Array, "f r y"]
    values: Float[Array, " f"]


class Solution(NamedTuple):
    below: Side  # on the whole grid
    above: Side  # on a third of it
    coefficients: Float[Array, "j q"]  # of R, from above
    mu: Float[Array, " 2"]  # from below and from above
    evaluations: Array


def coarse(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[1::3], tree)


def solve(_fixed: None, sampled: Sampled) -> Solution:
    count, masses = len(sampled.start) // 3, sampled.masses
    Y = jnp.zeros((sampled.causal.shape[1], sampled.nodes.offset.linear[0].size))

    def run(found: tuple, task: tuple[Array, Array]) -> tuple[tuple, tuple]:
        (Y, level, mu), (third, above) = found, task
        frozen = third != 1
        nodes, functions, start = jax.tree.map(
            lambda leaf: leaf.reshape(count, 3, *leaf.shape[1:])[:, third],
            (sampled.nodes, jnp.where(above, sampled.causal, sampled.anticausal), sampled.start),
        )
        smallest_mu = jnp.where(frozen, mu, sampled.negligible / count)
        dual = Dual(nodes, functions, masses, above, frozen, level, smallest_mu)
        end = maximise(dual, (start, Y), jnp.maximum(sampled.scale / count, smallest_mu), count)

        details = end.at.details
        side = Side(end.at.point[0], details.Y, details.minima.R, details.minima.value)
        if masses is not None:
            # The value is homogeneous, so at the centre a unit of mass is worth this. Here its cap is idle.
            degree = Y.shape[1] + sum(cone.shape[1] * cone.shape[2] for cone in nodes.offset.cones[:-1])
            level = end.at.value + end.mu * count * degree
        found = jax.tree.map(
            lambda old, new: jnp.where(above | frozen, old, new), found, (details.coefficients, level, end.mu)
        )
        return found, (side, details.coefficients, end.mu, end.evaluations)

    tasks = jnp.array([1, 1, 0, 2]), jnp.array([True, False, False, False])
    _, (sides, coefficients, mu, evaluations) = lax.scan(run, (Y, jnp.zeros(()), jnp.zeros(())), tasks)
    below = jax.tree.map(
        lambda leaf: lax.collapse(jnp.stack([leaf[2], leaf[1], leaf[3]], axis=1), 0, 2), sides
    )
    above = jax.tree.map(lambda leaf: leaf[0], sides)
    return Solution(below, above, coefficients[0], jnp.stack([mu[1], mu[0]]), evaluations)


@jax.custom_jvp
def envelope(nodes: Lagrangian, side: Side, mu: Float[Array, ""]) -> Float[Array, ""]:
    """Zero, with the derivative of the optimal value: that of the objective while the multipliers stay."""
    return jnp.zeros(())


@envelope.defjvp
def _envelope_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    nodes, side, mu = primals

    def objective(node: Lagrangian, x: Array, Y: Array) -> Array:
        terms = node.at(x)
        minimum = Minimum.of(terms, node.hessian(terms), Y)
        return minimum.value + mu * minimum.barrier

    _, change = jax.jvp(
        lambda nodes: jax.vmap(objective)(nodes, side.x, side.Y).sum(), (nodes,), tangents[:1]
    )
    return jnp.zeros(()), change
