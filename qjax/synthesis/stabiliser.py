"""Stabilising realizable starts, by a homotopy in the shift of the loop's poles.

Random controllers almost never stabilise an unstable plant. But A - shift·I is stable for a shift above
the loop's spectral abscissa, and shrinking its Gramian pushes the poles left, so the shift can follow.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qjax.linalg.basics import in_any_lane
from qjax.linalg.spectrum import is_clearly_stable, spectral_abscissa
from qjax.optimize.descent import Descent, begin_descent, descend, moved_to, refresh
from qjax.optimize.objective import log_cost_evaluation
from qjax.optimize.optimizers import named_optimizer
from qjax.optimize.trees import choose, flatten, in_every_lane
from qjax.problem.feedthrough import feedthrough_penalty
from qjax.problem.judging.margins import barrier, guarded_dynamics
from qjax.problem.parameters import ControllerParameters, Variables
from qjax.problem.scaling import ScaledProblem

MOST_SHIFTS, STEPS_PER_SHIFT = 100, 6  # a few steps move the poles; converging at each shift would waste them
# The next shift lies above the abscissa by a share of it, or of the way to the last shift if that is less.
ABSCISSA_SHARE, SHIFT_SHARE = 0.3, 0.5
LEAST_MARGIN = 1e-11  # doubling still tells this from a pole on the axis
# A fading weight on the controller's size keeps it near the size that it was drawn at.
THRIFT, THRIFT_FADING, SMALL_SIZE = 0.003, 0.85, 0.3


class _Homotopy(NamedTuple):
    descent: Descent
    shift: Array
    stable: Array


def stabilise(
    scaled: ScaledProblem, start: Variables, wanted: Bool[Array, ""]
) -> tuple[Variables, Bool[Array, ""]]:
    """The first stabilising variables on the way from `start`, and whether there were any."""
    optimizer = named_optimizer("bfgs")

    def is_searching(state: _Homotopy) -> Array:
        return wanted & ~state.stable & ~jnp.isnan(state.shift)

    def follow(carry: tuple[_Homotopy, Array]) -> tuple[_Homotopy, Array]:
        state, shifts = carry
        thrift = THRIFT / (SMALL_SIZE + _size(start.controller)) * THRIFT_FADING**shifts
        evaluate = log_cost_evaluation(partial(_objective, scaled, state.shift, thrift))
        descent = jax.lax.fori_loop(
            0,
            jnp.where(shifts > 0, STEPS_PER_SHIFT, 0),  # the first pass only finds the abscissa
            lambda _, descent: descend(descent, evaluate, optimizer, jnp.zeros(()), cautious=True),
            refresh(state.descent, optimizer, jnp.array(True)),
        )
        dynamics = _dynamics(scaled, descent.best.point)
        abscissas = [spectral_abscissa(A) for A in dynamics]
        top = jnp.concatenate(abscissas).max()
        stable = [
            is_clearly_stable(*pair, scaled.problem.plant.A) for pair in zip(dynamics, abscissas, strict=True)
        ]
        shift = top + jnp.maximum(
            jnp.minimum(ABSCISSA_SHARE * top, SHIFT_SHARE * (state.shift - top)), LEAST_MARGIN
        )
        # A start that has arrived needs to keep only its point, and that takes less code than all its state.
        point, shift, is_stable = choose(
            is_searching(state),
            (descent.best.point, shift, jnp.concatenate(stable).all()),
            (state.descent.best.point, state.shift, state.stable),
        )
        return _Homotopy(moved_to(descent, point), shift, is_stable), shifts + 1

    first = _Homotopy(
        begin_descent(start, flatten(start), optimizer), jnp.array(jnp.inf, float), jnp.array(False)
    )
    end, _ = jax.lax.while_loop(
        lambda carry: in_any_lane(is_searching(carry[0])) & (carry[1] < MOST_SHIFTS),
        follow,
        (in_every_lane(first, wanted), jnp.array(0)),
    )
    return end.descent.best.point, end.stable


def _objective(scaled: ScaledProblem, shift: Array, thrift: Array, variables: Variables) -> Array:
    penalty = feedthrough_penalty(scaled.at(variables.knobs), variables.controller)
    return barrier(_dynamics(scaled, variables), shift) + thrift * _size(variables.controller) + penalty


def _dynamics(scaled: ScaledProblem, variables: Variables) -> list[Array]:
    return guarded_dynamics(scaled.at(variables.knobs), variables.controller.controller(scaled.problem))


def _size(parameters: ControllerParameters) -> Float[Array, ""]:
    return jnp.sum(parameters.M**2) + jnp.sqrt(1 + jnp.sum(parameters.R**2)) - 1
