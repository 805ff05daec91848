"""The concave program in the multipliers, on one grid.

From below, R is free at each frequency, and an anticausal Y in the basis stands in for its stability. From
above, R lies in the basis. Either way the multipliers of different frequencies meet only through the basis's
coefficients, so Newton's equations are block diagonal with one small Schur complement. The sides share one
class, and so one compilation.
"""

from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Complex, Float

from qjax.limits.quantum.barrier import Evaluation, Program, Stacks
from qjax.limits.quantum.kernels import as_real, real_form, sweep
from qjax.limits.quantum.lagrangian import Lagrangian, Minimum

# Keeps each matrix of Newton's equations positive against rounding, relative to its diagonal.
JITTER = 1e-13
STRIPS = 4  # of the Schur complement; more would skip more of its upper half, but compile longer


class Details(NamedTuple):
    values: Float[Array, " f"]
    R: Complex[Array, "f r y"]
    Y: Complex[Array, "f r y"]
    hessians: Float[Array, "f 2q 2q"]
    coefficients: Float[Array, "j q"]  # of Y from below, and of R from above


class Dual(Program):
    """A point is the multipliers x at each frequency and the coefficients of Y, which the side above ignores.

    Attributes:
        masses: for H-infinity, tr W = `masses` · x. Its sum over the grid stays as it starts.
        frozen: Y is given, so the frequencies are independent. The masses are free, and cost `level` each.
        tolerance: the share of the value that each logarithm of the barrier may cost in the end.
        smallest_mu: where to stop, however small the value is.
    """

    nodes: Lagrangian
    functions: Complex[Array, "f j"]
    masses: Float[Array, " x"] | None
    above: Bool[Array, ""]
    frozen: Bool[Array, ""]
    level: Float[Array, ""]
    tolerance: Float[Array, ""]
    smallest_mu: Float[Array, ""]

    def last_mu(self, at: Evaluation) -> Float[Array, ""]:
        relative = jnp.where(self.frozen, 0.0, self.tolerance * at.value / len(self.functions))
        return jnp.maximum(relative, self.smallest_mu)

    def evaluate(self, point: tuple[Array, Array]) -> Evaluation:
        x, coefficients = point
        terms = jax.vmap(Lagrangian.at)(self.nodes, x)
        hessians = jax.vmap(Lagrangian.hessian)(self.nodes, terms)
        linear, real_hessians = terms.linear.reshape(len(x), -1), real_form(hessians)

        coefficients = lax.cond(
            self.above, lambda: -self._solve(real_hessians, self._moments(as_real(linear))), lambda: point[1]
        )
        expansion = self.functions @ coefficients
        # From above, Y is what makes the R of the basis the minimum at each frequency.
        Y = jnp.where(self.above, -linear - (hessians * expansion[:, None]).sum(axis=2), expansion)
        Y = Y.reshape(terms.linear.shape)
        minima = jax.vmap(Minimum.of)(terms, hessians, Y)
        R = jnp.where(self.above, expansion.reshape(Y.shape), minima.R)
        value = minima.value.sum() - (0.0 if self.masses is None else self.level * (x @ self.masses).sum())
        details = Details(minima.value, R, Y, real_hessians, coefficients)
        return Evaluation(point, value, minima.barrier.sum(), minima.inverses, details)

    def newton(self, at: Evaluation, slacks: Stacks, mu: Array) -> tuple[tuple[Array, Array], Array, Stacks]:
        def equations(node: Lagrangian, R: Array, hessian: Array, inverses: Stacks, slacks: Stacks) -> Array:
            """Minus the Hessian, beside the right-hand sides, in x and then the value of Y, or of R."""
            gradient, mixed = node.sensitivities(R)
            push, curvature = node.barrier_derivatives(inverses, slacks)
            mixed, inverse = as_real(mixed), 2 * real_form(inverses[0])
            cross = jnp.where(self.above, -2 * mixed, mixed @ inverse)
            corner = curvature + jnp.where(self.above, 0.0, cross @ mixed.T)
            corner *= 1 + JITTER * jnp.eye(len(corner))
            matrix = jnp.block([[corner, cross], [cross.T, jnp.where(self.above, -2 * hessian, inverse)]])
            gradient = jnp.r_[gradient + mu * push, jnp.where(self.above, 0, 2) * as_real(R.ravel())]
            if self.masses is None:
                return jnp.c_[matrix, gradient]
            masses = jnp.pad(self.masses, (0, len(inverse)))
            return jnp.c_[matrix, gradient - self.level * masses, masses]

        table = jax.vmap(equations)(self.nodes, at.details.R, at.details.hessians, at.inverses, slacks)
        count, size = at.point[0].shape[1], table.shape[1]
        steps, changes = self._block_solve(table, count)
        mixture = jnp.ones(1)
        if self.masses is not None:
            gains = jnp.einsum("fxk,x->k", steps[:, :count], self.masses)
            mixture = jnp.stack([1.0, jnp.where(self.frozen, 0.0, -gains[0] / gains[1])])
        step = steps @ mixture
        slope = jnp.vdot(table[:, :, size:] @ mixture, step)
        return (
            (step[:, :count], changes @ mixture),
            slope,
            jax.vmap(Lagrangian.changes)(self.nodes, step[:, :count]),
        )

    def _block_solve(self, table: Array, count: int) -> tuple[Array, Array]:
        """Eliminate the first `count` unknowns at each frequency, and solve for the coefficients."""
        swept = jax.vmap(lambda table: sweep(table, count)[0])(table)
        coupling, sides = jnp.split(swept[:, :, count:], [table.shape[1] - count], axis=2)
        sign, moments = jnp.where(self.above, -1, 1), self._moments(sides[:, count:])
        changes = lax.cond(
            self.frozen,
            lambda: jnp.zeros_like(moments),
            lambda: sign * self._solve(sign * coupling[:, count:], moments),
        )
        values = jnp.tensordot(self._parts, changes, 1).reshape(len(table), -1, sides.shape[2])
        return jnp.concatenate([sides[:, :count] - coupling[:, :count] @ values, values], axis=1), changes

    @property
    def _parts(self) -> Float[Array, "f 2 j"]:
        return jnp.stack([self.functions.real, self.functions.imag], axis=1)

    def _moments(self, values: Float[Array, "f 2q *k"]) -> Float[Array, "j q *k"]:
        parts = values.reshape(len(values), 2, -1, *values.shape[2:])
        return jnp.tensordot(self._parts, parts, ((0, 1), (0, 1)))

    def _solve(
        self, blocks: Float[Array, "f 2q 2q"], right: Float[Array, "j q *k"]
    ) -> Float[Array, "j q *k"]:
        """Solve with the positive quadratic form that `blocks` make of the coefficients."""
        (count, q), parts = right.shape[:2], self._parts
        halves = blocks.reshape(len(blocks), 2, q, 2, 1, q)

        def columns(first: int, last: int) -> Array:
            """From their diagonal block down, which is all that Cholesky's method reads."""
            half = sum(halves[:, :, :, k] * parts[:, k, None, None, first:last, None] for k in range(2))
            block = jnp.tensordot(parts[:, :, first:], half, ((0, 1), (0, 1)))
            return jnp.pad(block.reshape((count - first) * q, -1), ((first * q, 0), (0, 0)))

        edges = sorted({count * strip // STRIPS for strip in range(STRIPS + 1)})
        matrix = jnp.hstack([columns(*ends) for ends in pairwise(edges)])
        factor = lax.linalg.cholesky(matrix * (1 + JITTER * jnp.eye(len(matrix))), symmetrize_input=False)
        return cho_solve((factor, True), right.reshape(count * q, -1)).reshape(right.shape)
