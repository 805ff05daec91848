"""The bounds that a solution proves, each after its numerical error, in the scaled problem's units."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from qjax.limits.quantum.basis import grid_peak, quadrature_error
from qjax.limits.quantum.kernels import congruence, log_determinant
from qjax.limits.quantum.lagrangian import Lagrangian
from qjax.limits.quantum.loop import Loop
from qjax.limits.quantum.noise import least_noise, noise_by_field, spectrum
from qjax.limits.quantum.passive import passive_candidates
from qjax.limits.quantum.sampling import Grid, Plan
from qjax.limits.quantum.solver import Sampled, Solution, coarse, envelope
from qjax.linalg.basics import EPSILON, inner
from qjax.linalg.small import products
from qjax.systems import StateSpace

# Rounding of the value at a frequency, in units of the terms that cancel in it.
ROUNDING = 64 * EPSILON
# The commutators come through outer factors and keep fewer digits, and a large multiplier magnifies the loss.
COMMUTATOR_ERROR = 1e-9
# The cost counts as convex if its Hessian misses being positive by no more than this share.
CONVEXITY_SLACK = 1e-4


class Bracket(NamedTuple):
    """Values are squared norms."""

    value: Float[Array, ""]  # of the dual, on the whole grid
    quadrature_error: Float[Array, ""]
    other_error: Float[Array, ""]  # from rounding and from the floors
    relaxed: Float[Array, ""]  # the convex problem from above, which no basis can raise the bound past
    upper: Float[Array, ""]
    convex: Bool[Array, ""]
    noise: Float[Array, " r"]  # the cost of each extra field
    spectrum: Float[Array, " f"]


def bracket(
    plan: Plan, grid: Grid, sampled: Sampled, solution: Solution, P22: StateSpace, wires: Array, silent: Array
) -> Bracket:
    lower_slope = envelope(coarse(sampled.nodes), coarse(solution.below), solution.mu[0])
    upper_slope = envelope(coarse(sampled.nodes), solution.above, solution.mu[1])
    grid, sampled, P22, wires = lax.stop_gradient((grid, sampled, P22, wires))
    below, nodes = solution.below, sampled.nodes
    terms = jax.vmap(Lagrangian.at)(nodes, below.x)
    prices = terms.left[:, 0]

    # The bound is a ratio of integrals. Any other mass is worth the same at every frequency.
    masses = jnp.full(len(prices), 3 / len(prices)) if sampled.masses is None else below.x @ sampled.masses
    mass = masses.sum()
    value = below.values.sum() / mass
    error = quadrature_error(below.values - value * masses) / mass

    # A floor raises the cost by a power of itself, which is at least 1 / (2 (states + 1)).
    floors = jax.vmap(_floor_cost)(
        grid.loop, nodes, below.R, prices, masses if plan.peak else jnp.ones_like(masses)
    )
    rounding = ROUNDING * jnp.abs(nodes.offset.constant).sum()
    rounding += COMMUTATOR_ERROR * (
        jnp.abs(below.x * nodes.slopes.constant).sum() + jnp.abs(below.values).sum()
    )
    other = (2 * (P22.states + 1) * floors.sum() + rounding) / mass

    def spectra(R: Array) -> Array:
        return jax.vmap(lambda loop, R: spectrum(loop, R, plan.passive, plan.peak, silent))(grid.loop, R)

    def cost(R: Array) -> Array:
        values = spectra(R)
        return grid_peak(values) if plan.peak else (values.sum() + quadrature_error(values)) / 3

    if plan.passive:
        candidates, stable = passive_candidates(grid, below.R, P22, wires)
        costs = lax.map(cost, candidates)
        upper = jnp.where(stable & jnp.isfinite(costs), costs, jnp.inf).min()
    else:
        upper = cost((sampled.causal @ solution.coefficients).reshape(below.R.shape))

    # Where passivity or dropped noise is only relaxed, R is the mean of a mixture, and the slacks hold the
    # noise. Elsewhere the barrier may put some of it in such a mixture, so R itself must tell.
    convex = jax.vmap(_is_convex)(nodes.right).all()
    own = jax.vmap(lambda loop, R: loop.deficits(R) if plan.passive else least_noise(loop, R, False))
    parts = jnp.where(convex, own(grid.loop, below.R), below.noise)
    by_field = jax.vmap(noise_by_field)(parts, prices)
    densities = (below.values - 2 * jax.vmap(inner)(below.Y, below.R)) / grid.weights
    return Bracket(
        value=value + lower_slope,
        quadrature_error=error,
        other_error=other,
        relaxed=solution.above.values.sum(),
        upper=upper + upper_slope,
        convex=silent | convex,
        noise=jnp.where(silent, 0.0, by_field.sum(axis=0) / mass),
        spectrum=jnp.maximum(spectra(below.R) if plan.peak else densities, 0.0),
    )


def _floor_cost(loop: Loop, node: Lagrangian, R: Array, price: Array, mass: Array) -> Float[Array, ""]:
    """The part of the cost at R that is due to the floors under T1 and T2."""
    plus, minus = loop.deficits(R)
    noise = jnp.linalg.norm(products(loop.left_floor, plus - minus))
    left = inner(loop.left_floor, congruence(R, node.right[0])) + noise
    return mass * left + inner(price, congruence(R, loop.right_floor))


def _is_convex(right: Complex[Array, "terms y y"]) -> Bool[Array, ""]:
    """Whether the counted noise covers the commutator, T2 T2* ⪰ ±iΠ, or each C± is concave if passive."""
    power, commutators = right[0], right[1:]
    if len(commutators) == 1:
        sides = (1 + CONVEXITY_SLACK) * power + jnp.concatenate([commutators, -commutators])
    else:
        sides = CONVEXITY_SLACK * power - commutators
    return jnp.isfinite(log_determinant(sides)).all()
