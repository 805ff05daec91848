"""From a problem to its convex program: the basis, the grid, and the Lagrangian at each frequency."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from qjax.limits.quantum.basis import basis_functions, quadrature, spread
from qjax.limits.quantum.kernels import congruence, log_determinant
from qjax.limits.quantum.lagrangian import Lagrangian
from qjax.limits.quantum.loop import Loop, sample_loop
from qjax.limits.quantum.matching import Matching
from qjax.limits.quantum.solver import Sampled, coarse
from qjax.linalg.basics import adjoint, squared_modulus

# Candidate poles are those of the LQG loops, the same with more damping, and a ladder of real ones that
# reaches this far below the slowest and above the fastest.
WIDENINGS = 3.0 ** np.arange(1, 9)
LADDER_BELOW, LADDER_ABOVE, RUNGS = 3.0, 100.0, 24
# Cheap control sends some poles to infinity. They are held at this multiple of the fastest.
FASTEST_CHEAP_POLE = 10.0
# The merit of all other candidates, against the poles of the coprime factors.
MINOR_MERIT = 0.1
# The share of the grid that follows the LQG loops' poles, whether or not the basis has them.
PLANT_SHARE = 0.25
# How far below zero a passive controller's multipliers may go. The bound loses about its inverse.
DEPTH = 1e3
# W has this many rows at most, since the work grows as their sixth power. Any W gives a bound.
MOST_OUTPUTS = 6
# A cap on tr W at one frequency, which is idle where the sum over the grid is one.
HEAVIEST = 2.0
# Passive multipliers start at the most central of these shares of -Ω.
FIRST_DEPTHS = np.r_[0, 10.0 ** np.arange(-8, 2)]
# A squared norm below this share of the loop's natural size counts as zero.
NEGLIGIBLE = 1e-9


class Plan(NamedTuple):
    """What decides the shapes."""

    pairs: int  # of basis functions
    nodes: int  # the frequencies to solve on; three times as many check the result
    rank: int  # of T1, or more
    passive: bool
    peak: bool  # H-infinity


class Grid(NamedTuple):
    """For H2 the loop is multiplied by the roots of the weights, so an integral is a sum over each third."""

    poles: Complex[Array, " pairs"]
    omega: Float[Array, " f"]
    weights: Float[Array, " f"]  # three times those of the quadrature
    loop: Loop


def sample(plan: Plan, matching: Matching) -> tuple[Grid, Sampled]:
    natural, poles = _poles(matching.poles, plan.pairs)
    shares = np.r_[
        np.full(plan.pairs, (1 - PLANT_SHARE) / plan.pairs), np.full(len(natural), PLANT_SHARE / len(natural))
    ]
    omega, weights = quadrature(jnp.r_[poles, natural], jnp.asarray(shares), 3 * plan.nodes)
    rate = jnp.exp(jnp.log(jnp.abs(matching.poles[0])).mean())
    loop, gain = sample_loop(matching, omega, weights, rate, plan.rank, plan.passive)

    weights, functions = 3 * weights[:, None], basis_functions(poles, omega)
    if plan.peak:
        # R is only bounded, so Y must be integrable.
        lead = 1j * omega[:, None] + rate
        causal, anticausal = functions * lead, (weights * functions / lead).conj()
    else:
        loop = jax.vmap(Loop.scaled)(loop, jnp.sqrt(weights[:, 0]))
        causal = jnp.sqrt(weights) * functions
        anticausal = causal.conj()

    grid = Grid(poles, omega, weights[:, 0], loop)
    outputs = max(MOST_OUTPUTS, plan.rank + 2)
    if plan.peak and loop.U.shape[1] > outputs:
        loop = jax.vmap(lambda loop: loop.strongest_outputs(outputs))(loop)
    depth = DEPTH * jnp.maximum(gain**2, 1.0)
    nodes = jax.vmap(lambda loop: Lagrangian.of(loop, plan.passive, plan.peak, depth, HEAVIEST))(loop)
    fixed = lax.stop_gradient((loop, nodes))
    start = jax.vmap(lambda loop, node: _start(plan, loop, node))(*fixed)
    outputs = loop.U.shape[1]
    masses = jnp.r_[jnp.zeros(start.shape[1] - outputs**2), jnp.eye(outputs).ravel()] if plan.peak else None
    scale = jnp.abs(coarse(jax.vmap(Lagrangian.at)(fixed[1], start).constant)).sum()
    negligible = NEGLIGIBLE * _natural_cost(plan, fixed[0], omega / rate)
    sampled = Sampled(nodes, causal, anticausal, start, masses, scale + negligible, negligible)
    return grid, sampled


def _natural_cost(plan: Plan, loop: Loop, omega: Float[Array, " f"]) -> Float[Array, ""]:
    """The size of the loop at R = 0, and of the effect of a vacuum field in the plant's band."""
    noise = squared_modulus(loop.fraction).sum(axis=(1, 2)) / (1 + omega**2)
    powers = squared_modulus(loop.T0).sum(axis=(1, 2)) + noise
    return powers.max() if plan.peak else coarse(powers).sum()


def _poles(found: Complex[Array, "prices 2n"], pairs: int) -> tuple[Array, Array]:
    """The poles that the grid must resolve, and those of the basis."""
    slowest, fastest = jnp.abs(found[0]).min(), jnp.abs(found[0]).max()
    natural = (found.real + 1j * jnp.abs(found.imag)).ravel()
    natural *= jnp.minimum(1, FASTEST_CHEAP_POLE * fastest / jnp.abs(natural))
    widened = jnp.maximum(natural.real * WIDENINGS[:, None], -jnp.abs(natural)) + 1j * natural.imag
    ladder = jnp.geomspace(slowest / LADDER_BELOW, LADDER_ABOVE * fastest, RUNGS)
    candidates = jnp.r_[natural, widened.ravel(), -ladder]
    merits = MINOR_MERIT * jnp.minimum(1, fastest / jnp.abs(candidates))
    return natural, spread(candidates, merits.at[: found.shape[1]].set(1.0), pairs)


def _start(plan: Plan, loop: Loop, node: Lagrangian) -> Float[Array, " x"]:
    """Multipliers well inside the barrier: an even W, and Z± at or below zero."""
    outputs = len(loop.U)
    W = jnp.eye(outputs) / (outputs * plan.nodes if plan.peak else 1)
    Z = jnp.zeros(plan.rank**2)
    if plan.passive:
        price = congruence(adjoint(loop.U), W) + (jnp.trace(W) if plan.peak else 1) * loop.left_floor
        hessians = node.right[0] - FIRST_DEPTHS[:, None, None] * node.right[1:].sum(axis=0)
        barriers = log_determinant(hessians)
        depth = jnp.asarray(FIRST_DEPTHS)[jnp.argmax(jnp.where(jnp.isfinite(barriers), barriers, -jnp.inf))]
        Z = jnp.tile(-depth * (price.real + price.imag).ravel(), 2)
    return jnp.r_[Z, W.ravel()] if plan.peak else Z
