"""Bracketing on the weak Wolfe conditions, as in chapter 3 of Nocedal and Wright's Numerical Optimization.

With φ(α) = f(x + α d), a length α is accepted when

    φ(α) ≤ φ(0) + c₁ α φ'(0)     (sufficient decrease)     and     φ'(α) ≥ c₂ φ'(0)     (curvature).

If the first fails, α is too long. If only the second fails, it is too short.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

Scalar = Float[Array, ""]

SUFFICIENT_DECREASE, CURVATURE = 1e-4, 0.9  # c₁ and c₂, the usual values for quasi-Newton methods
ROUNDING_NOISE = 1e-13  # in φ; objectives are logarithms or ratios, so this is relative
WORST_NOISE = 1e-8  # the same, when φ is ill-conditioned
APPROXIMATE_DECREASE = 0.8  # Hager and Zhang's 1 - 2δ, with their δ = 0.1
TRIALS_FOR_CURVATURE = 5  # at a kink the condition may never hold, so after these a decrease is enough
MOST_TRIALS = 20
EXPANSION = 4  # of a length that is too short, until one is too long
BACKTRACKING = 0.3  # of a length where φ gives nothing to interpolate
INTERPOLATION_RANGE = (0.05, 0.5)  # keeps the parabola's minimum away from both ends


class Line(NamedTuple):
    """φ and φ' at zero, and at the trial's `length`. The trial is not `allowed` outside f's domain."""

    length: Scalar
    value: Scalar
    slope: Scalar
    end_value: Scalar
    end_slope: Scalar
    allowed: Bool[Array, ""]


class Bracket(eqx.Module):
    """The next `length` to try, and what the `trials` so far have ruled out."""

    length: Scalar
    too_short: Scalar
    too_long: Scalar
    trials: Int[Array, ""]


def new_bracket(length: float) -> Bracket:
    return Bracket(jnp.array(length, float), jnp.zeros(()), jnp.array(jnp.inf, float), jnp.zeros((), int))


def decreases_enough(line: Line) -> Bool[Array, ""]:
    armijo = line.end_value <= line.value + SUFFICIENT_DECREASE * line.length * line.slope + ROUNDING_NOISE
    # Where the fall is lost in the value's error, the slopes still show it.
    level = line.end_value <= line.value + WORST_NOISE
    return line.allowed & (armijo | (level & (line.end_slope <= -APPROXIMATE_DECREASE * line.slope)))


def is_long_enough(line: Line, bracket: Bracket) -> Bool[Array, ""]:
    return (line.end_slope >= CURVATURE * line.slope) | (bracket.trials >= TRIALS_FOR_CURVATURE)


def narrow(bracket: Bracket, line: Line, decreased: Bool[Array, ""], interpolate: bool) -> Bracket:
    """After a refused trial: expand or bisect once some length is too short, and backtrack until then."""
    too_short = jnp.where(decreased, line.length, bracket.too_short)
    too_long = jnp.where(decreased, bracket.too_long, line.length)
    fall = line.slope * line.length
    parabola = -fall / (2 * (line.end_value - line.value - fall))
    share = jnp.where(line.allowed & interpolate, jnp.clip(parabola, *INTERPOLATION_RANGE), BACKTRACKING)
    longer = jnp.minimum((too_short + too_long) / 2, EXPANSION * line.length)
    length = jnp.where(too_short > 0, longer, line.length * share)
    return Bracket(length, too_short, too_long, bracket.trials + 1)
