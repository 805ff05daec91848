"""One run of the barrier method from below, one from above, and two that carry Y to the rest of the grid."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, PyTree

from qjax.limits.quantum.barrier import maximise
from qjax.limits.quantum.dual import Dual
from qjax.limits.quantum.lagrangian import Lagrangian, Minimum
from qjax.linalg.basics import finite_or_zero

# From above and from below. With a free W or with passivity the optimum is degenerate, and Newton's equations
# lose their digits sooner.
TOLERANCES = {False: (1e-7, 1e-7), True: (1e-5, 1e-6)}
# When the value is zero, the barrier shrinks until it costs this share of what is negligible.
FINEST = 1e-4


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
    noise: Complex[Array, "f 2 r r"]  # its two parts, which are the slacks of the bounds Z± ⪯ Ω


class Solution(NamedTuple):
    below: Side  # on the whole grid
    above: Side  # on a third of it
    coefficients: Float[Array, "j q"]  # of R, from above
    mu: Float[Array, " 2"]  # from below and from above
    evaluations: Array


def coarse(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[1::3], tree)


def solve(degenerate: bool, sampled: Sampled) -> Solution:
    count, masses = len(sampled.start) // 3, sampled.masses
    Y = jnp.zeros((sampled.causal.shape[1], sampled.nodes.offset.linear[0].size))

    def run(found: tuple, task: tuple[Array, Array]) -> tuple[tuple, tuple]:
        (Y, level, mu), (third, above) = found, task
        frozen = third != 1
        nodes, functions, start = jax.tree.map(
            lambda leaf: leaf.reshape(count, 3, *leaf.shape[1:])[:, third],
            (sampled.nodes, jnp.where(above, sampled.causal, sampled.anticausal), sampled.start),
        )
        smallest_mu = jnp.where(frozen, mu, FINEST * sampled.negligible / count)
        tolerance = jnp.where(above, *TOLERANCES[degenerate])
        dual = Dual(nodes, functions, masses, above, frozen, level, tolerance, smallest_mu)
        end = maximise(dual, (start, Y), sampled.scale, count)

        details = end.at.details
        side = Side(end.at.point[0], details.Y, details.R, details.values, end.slacks[1][:, :2])
        if masses is not None:
            # The value is homogeneous, so at the centre a unit of mass is worth this. Here its cap is idle.
            degree = Y.shape[1] + sum(cone.shape[1] * cone.shape[2] for cone in nodes.offset.cones[:-1])
            level = end.at.value + end.mu * count * degree
        found = jax.tree.map(
            lambda old, new: jnp.where(above | frozen, old, new), found, (details.coefficients, level, end.mu)
        )
        # Where W is nearly singular, R meets its constraints only after Newton's last correction.
        corrected = details.coefficients + finite_or_zero(end.step[1])
        return found, (side, corrected, end.mu, end.evaluations)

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
