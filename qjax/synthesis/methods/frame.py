"""Coordinates for steps in (M, R) that are relative to the controller's own rates.

A good controller of several modes has rates that differ by decades. In plain coordinates its cost is then a
long, curved valley, in which BFGS takes about five times as many steps.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qjax.optimize.descent import Evaluate, Evaluation
from qjax.optimize.trees import flatten, step_from
from qjax.problem.parameters import ControllerParameters, Variables

SLOWEST_RATE = 1e-2  # in units of the plant's fastest; a mode with no rates yet must still be able to move


def rate_frame(parameters: ControllerParameters) -> Float[Array, "n n"]:
    """The symmetric S for which S² is the size of MᵀM and R together."""
    decay, R = parameters.M.T @ parameters.M, (parameters.R + parameters.R.T) / 2
    squares, vectors = jnp.linalg.eigh(decay @ decay + R @ R)
    return (vectors * (jnp.abs(squares) + SLOWEST_RATE**2) ** 0.25) @ vectors.T


def no_step(point: Variables) -> Float[Array, " p"]:
    return flatten(_zero_step(point))


def in_frame(evaluate: Evaluate, frame: Float[Array, "n n"]) -> Evaluate:
    """`evaluate` for steps (m, r) that stand for δM = m S and δR = S r S.

    A step holds one triangle of the symmetric r, which halves the size of BFGS's matrix.
    """
    upper = np.triu_indices(len(frame))
    places = np.zeros(frame.shape, int)
    places[upper] = places.T[upper] = np.arange(len(upper[0]))
    share = np.where(np.eye(len(frame)), 1.0, 0.5**0.5)  # of an entry in its coordinate, to keep lengths

    def framed(point: Variables, step: Array) -> Evaluation:
        own = step_from(_zero_step(point), step)
        M, R = own.controller.M @ frame, frame @ (own.controller.R[places] * share) @ frame
        found = evaluate(point, flatten(_with(own, M, R)))
        slope = step_from(jax.tree.map(jnp.zeros_like, point), found.gradient)
        M, R = slope.controller.M @ frame, frame @ slope.controller.R @ frame
        return found._replace(gradient=flatten(_with(slope, M, ((R + R.T) / (2 * share))[upper])))

    return framed


def _zero_step(point: Variables) -> Variables:
    zero, states = jax.tree.map(jnp.zeros_like, point), len(point.controller.R)
    return _with(zero, zero.controller.M, jnp.zeros(states * (states + 1) // 2))


def _with(point: Variables, M: Array, R: Array) -> Variables:
    return point._replace(controller=replace(point.controller, M=M, R=R))
