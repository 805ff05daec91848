"""Stabilising realizable starts, by a homotopy in the shift of the loop's poles.

Random controllers almost never stabilise an unstable plant. But A - shift·I is stable for a shift above
the loop's spectral abscissa, and shrinking its Gramian pushes the poles left, so the shift can follow.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from qjax.linalg.spectrum import is_clearly_stable, spectral_abscissa
from qjax.optimize.descent import Sample, Search, begin_search, descend, refresh, step_from
from qjax.optimize.optimizers import named_optimizer
from qjax.problem.feedthrough import leak_penalty
from qjax.problem.parameters import ControllerParameters, distortion
from qjax.problem.scaling import ScaledProblem
from qjax.systems import StateSpace, h2_squared

MOST_SHIFTS, STEPS_PER_SHIFT = 100, 6


class _Homotopy(NamedTuple):
    search: Search
    shift: Array
    shifts: Array
    stable: Array


def stabilise(
    scaled: ScaledProblem, start: ControllerParameters, wanted: Bool[Array, ""]
) -> tuple[ControllerParameters, Bool[Array, ""]]:
    """The first stabilising controller on the way from `start`, and whether one was found."""
    optimizer = named_optimizer("bfgs")

    def follow(state: _Homotopy) -> _Homotopy:
        # A fading weight on the controller's size keeps it near the size it was drawn at.
        probe = partial(_probe, scaled, state.shift, 0.003 / (0.3 + _size(start)) * 0.85**state.shifts)
        # The first pass takes no step: it only finds the abscissa.
        search, _ = jax.lax.while_loop(
            lambda carry: (carry[1] < STEPS_PER_SHIFT) & (state.shifts > 0),
            lambda carry: (descend(carry[0], probe, optimizer, jnp.zeros(()), cautious=True), carry[1] + 1),
            (refresh(state.search, optimizer, jnp.array(True)), 0),
        )
        A = scaled.loops(search.best.point.controller(scaled.problem)).A
        abscissas = spectral_abscissa(A)
        top = abscissas.max()
        shift = top + jnp.maximum(jnp.minimum(0.3 * top, 0.5 * (state.shift - top)), 1e-11)
        return _Homotopy(search, shift, state.shifts + 1, is_clearly_stable(A, abscissas).all())

    search = begin_search(start, ravel_pytree(start)[0], optimizer)
    end = jax.lax.while_loop(
        lambda state: wanted & ~state.stable & (state.shifts < MOST_SHIFTS) & ~jnp.isnan(state.shift),
        follow,
        _Homotopy(search, jnp.array(jnp.inf, float), jnp.array(0), jnp.array(False)),
    )
    return end.search.best.point, end.stable


def _probe(
    scaled: ScaledProblem, shift: Array, thrift: Array, point: ControllerParameters, step: Array
) -> Sample:
    def gramian_trace(A: Array) -> Array:
        identity = jnp.eye(len(A))
        return h2_squared(StateSpace(A - shift * identity, identity, identity, 0 * identity))

    def objective(parameters: ControllerParameters) -> Array:
        controller = parameters.controller(scaled.problem)
        traces = jax.vmap(gramian_trace)(scaled.loops(controller).A)
        return (
            jnp.log(traces.sum())
            + thrift * _size(parameters)
            + leak_penalty(scaled, controller.D)
            + distortion(parameters)
        )

    point = step_from(point, step)
    value, gradient = jax.value_and_grad(objective)(point)
    return Sample(point, value, ravel_pytree(gradient)[0], value)


def _size(parameters: ControllerParameters) -> Float[Array, ""]:
    return jnp.sum(parameters.M**2) + jnp.sqrt(1 + jnp.sum(parameters.R**2)) - 1
