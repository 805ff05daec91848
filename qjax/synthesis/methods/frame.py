"""Coordinates for steps in (M, R) that are relative to the controller's own rates.

A good controller of several modes has rates that differ by decades. In plain coordinates its cost is then a
long, curved valley, in which BFGS takes about five times as many steps.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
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


def in_frame(evaluate: Evaluate, frame: Float[Array, "n n"]) -> Evaluate:
    """`evaluate` for steps (m, r) that stand for δM = m S and δR = S r S."""

    def framed(point: Variables, step: Array) -> Evaluation:
        zero = jax.tree.map(jnp.zeros_like, point)

        def stretched(vector: Array) -> Array:
            """It is a symmetric map, so it serves the gradient too."""
            own = step_from(zero, vector)
            changed = replace(own.controller, M=own.controller.M @ frame, R=frame @ own.controller.R @ frame)
            return flatten(own._replace(controller=changed))

        found = evaluate(point, stretched(step))
        return found._replace(gradient=stretched(found.gradient))

    return framed
