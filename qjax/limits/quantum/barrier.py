"""A barrier method with primal-dual steps: ascent on value + μ Σ log det B, while μ falls.

Every iterate is feasible. The slacks S, which tend to μ B⁻¹, only shape the steps (the HKM direction). Plain
Newton steps would crawl along the boundary wherever a single frequency came too near it.
"""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int, PyTree

from qjax.limits.quantum.kernels import log_determinant
from qjax.linalg.basics import hermitian_part
from qjax.linalg.small import products

MAX_EVALUATIONS = 400
BACKTRACK = 0.6
SHORTEST_STEP = 1e-5
SUFFICIENT_RISE = 0.1
# A slack keeps at least this share of itself in one step.
SLACK_MARGIN = 0.02
# After a step of length t, μ is multiplied by 1 - t², or by this if that is more.
SHRINK = 0.15
# The envelope theorem holds only at the centre, so the last μ is held until the squared Newton decrement for
# each frequency is below this, or for this many steps if rounding keeps it above.
CENTRED = 1e-4
CENTRING_STEPS = 12

Stacks = tuple[Complex[Array, "*batch s s"], ...]


class Evaluation(NamedTuple):
    point: PyTree
    value: Float[Array, ""]
    barrier: Float[Array, ""]  # not finite where the point is not feasible
    inverses: Stacks  # of the matrices B
    details: Any


class Program(eqx.Module):
    """A concave value to maximise where some matrices B, affine in the point, are positive."""

    @abc.abstractmethod
    def evaluate(self, point: PyTree) -> Evaluation: ...

    @abc.abstractmethod
    def newton(self, at: Evaluation, slacks: Stacks, mu: Array) -> tuple[PyTree, Float[Array, ""], Stacks]:
        """The step, the slope along it, and the change that it makes in each B."""

    @abc.abstractmethod
    def last_mu(self, at: Evaluation) -> Float[Array, ""]:
        """The μ that is small enough."""


class Iterate(NamedTuple):
    at: Evaluation
    step: PyTree
    slope: Float[Array, ""]
    length: Float[Array, ""]  # of the step to try next
    slacks: Stacks  # after their own step
    slack_length: Float[Array, ""]
    mu: Float[Array, ""]
    held: Int[Array, ""]  # steps at the last μ
    finished: Bool[Array, ""]
    evaluations: Int[Array, ""]


def maximise(program: Program, start: PyTree, scale: Float[Array, ""], nodes: int) -> Iterate:
    """Follow the central path from a feasible `start`. It ends early where rounding stops the progress.

    `scale` is roughly the size of the value, which is a sum over `nodes` frequencies.
    """

    def try_step(old: Iterate) -> Iterate:
        at = program.evaluate(
            jax.tree.map(lambda here, step: here + old.length * step, old.at.point, old.step)
        )
        rise = at.value - old.at.value + old.mu * (at.barrier - old.at.barrier)
        enough = jnp.isfinite(rise) & (rise > SUFFICIENT_RISE * old.length * jnp.abs(old.slope))
        new = lax.cond(enough | (old.evaluations == 0), accept, backtrack, old, at)
        return new._replace(evaluations=old.evaluations + 1)

    def backtrack(old: Iterate, _: Evaluation) -> Iterate:
        return old._replace(length=BACKTRACK * old.length, finished=old.length < SHORTEST_STEP)

    def accept(old: Iterate, at: Evaluation) -> Iterate:
        first, last = old.evaluations == 0, program.last_mu(at)
        arrived = ~first & (old.mu <= 2 * last)
        shrink = jnp.maximum(SHRINK, 1 - jnp.minimum(old.length, old.slack_length) ** 2)
        mu = jnp.where(first, (scale + jnp.abs(at.value)) / nodes, shrink * old.mu)
        mu = jnp.where(arrived, old.mu, jnp.maximum(mu, last))
        slacks = jax.tree.map(lambda S, inverse: jnp.where(first, mu * inverse, S), old.slacks, at.inverses)

        step, slope, changes = program.newton(at, slacks, mu)
        slacks, slack_length = _step_slacks(slacks, at.inverses, changes, mu)
        held = old.held + arrived
        centred = (slope < CENTRED * mu * nodes) | (held >= CENTRING_STEPS)
        finished = (arrived & centred) | ~jnp.isfinite(slope)
        return Iterate(
            at, step, slope, jnp.ones(()), slacks, slack_length, mu, held, finished, old.evaluations
        )

    # The loop's first turn evaluates the start, so that each kernel is compiled once.
    at = jax.tree.map(jnp.zeros_like, jax.eval_shape(program.evaluate, start))
    zero, none = jnp.zeros(()), jnp.array(0)
    state = Iterate(
        at._replace(point=start), at.point, zero, zero, at.inverses, zero, zero, none, jnp.array(False), none
    )
    return lax.while_loop(
        lambda state: ~state.finished & (state.evaluations < MAX_EVALUATIONS), try_step, state
    )


def _step_slacks(slacks: Stacks, inverses: Stacks, changes: Stacks, mu: Array) -> tuple[Stacks, Array]:
    """Newton's step towards S B = μ, shortened until every S stays positive, and its length."""

    def direction(S: Array, inverse: Array, change: Array) -> Array:
        return hermitian_part(mu * inverse - S - products(products(S, change), inverse))

    steps = jax.tree.map(direction, slacks, inverses, changes)

    def too_long(length: Array) -> Array:
        ends = jax.tree.map(lambda S, step: (1 - SLACK_MARGIN) * S + length * step, slacks, steps)
        return ~jnp.isfinite(sum(log_determinant(end).sum() for end in ends)) & (length > SHORTEST_STEP)

    length = lax.while_loop(too_long, lambda length: BACKTRACK * length, jnp.ones(()))
    moved = jax.tree.map(
        lambda S, step: jnp.where(length > SHORTEST_STEP, S + length * step, S), slacks, steps
    )
    return moved, length
