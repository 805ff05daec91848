"""The barrier method: Newton's method on value + μ · barrier, while μ falls. Every iterate is feasible."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

MAX_EVALUATIONS = 400
BACKTRACK = 0.5
SHORTEST_STEP = 1e-5
SUFFICIENT_RISE = 0.2
# μ falls by this factor whenever the squared Newton decrement for each frequency is below `NEARLY_CENTRED`.
SHRINK = 0.1
NEARLY_CENTRED = 0.3
# The last point is centred more closely, since the envelope theorem holds only at the centre.
CENTRED = 1e-4


class Evaluation(NamedTuple):
    point: PyTree
    value: Float[Array, ""]
    barrier: Float[Array, ""]  # not finite where the point is not feasible
    details: Any


class Program(eqx.Module):
    """A concave value to maximise inside the domain of a logarithmic barrier."""

    @abc.abstractmethod
    def evaluate(self, point: PyTree) -> Evaluation: ...

    @abc.abstractmethod
    def newton(self, at: Evaluation, mu: Array, stiffness: Array) -> tuple[PyTree, Float[Array, ""]]:
        """The step and the slope along it. The barrier's curvature is weighed by `stiffness`, not by μ."""

    @abc.abstractmethod
    def last_mu(self, at: Evaluation) -> Float[Array, ""]:
        """The μ that is small enough."""


class Iterate(NamedTuple):
    at: Evaluation
    step: PyTree
    slope: Float[Array, ""]
    length: Float[Array, ""]  # of the step to try next
    mu: Float[Array, ""]
    decrement: Float[Array, ""]  # squared, for each frequency; infinite unless the step is Newton's own
    finished: Bool[Array, ""]
    evaluations: Int[Array, ""]


def maximise(program: Program, start: PyTree, mu: Float[Array, ""], nodes: int) -> Iterate:
    """Follow the central path from a feasible `start`. It ends early where rounding stops the progress."""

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
        last = program.last_mu(at)
        arrived = old.mu <= 2 * last
        shrinks = (old.decrement < NEARLY_CENTRED) & ~arrived
        mu = jnp.where(shrinks, jnp.maximum(SHRINK * old.mu, last), old.mu)
        # Just after μ has fallen, the old μ as the stiffness makes the step the tangent of the path.
        step, slope = program.newton(at, mu, old.mu)
        decrement = jnp.where(shrinks, jnp.inf, slope / (mu * nodes))
        finished = (arrived & (decrement < CENTRED)) | ~jnp.isfinite(slope)
        return Iterate(at, step, slope, jnp.ones(()), mu, decrement, finished, old.evaluations)

    # The loop's first turn evaluates the start, so that each kernel is compiled once.
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(program.evaluate, start))
    zero, far = jnp.zeros(()), jnp.full((), jnp.inf, float)
    first = Iterate(
        blank._replace(point=start), blank.point, zero, zero, mu, far, jnp.array(False), jnp.array(0)
    )
    return lax.while_loop(
        lambda state: ~state.finished & (state.evaluations < MAX_EVALUATIONS), try_step, first
    )
