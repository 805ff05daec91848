"""The realizability constraint on Q at a finite set of frequencies, and its linearisation."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Complex, Float

from qjax.linalg import matmul
from qjax.synthesis.focus import pole_grid
from qjax.synthesis.q_space import QPoint, QSpace
from qjax.synthesis.task import Task
from qjax.systems import resolvent_response
from qjax.youla.unitarity import signature

Matrices = Complex[Array, "f 2k 2k"]
DAMPING = 1.0
each_product = jax.vmap(matmul)


class Collocation(eqx.Module):
    """The frequency set, and all that is fixed on it.

    The residual is rational with known poles. The set has a point for each of them, so a residual that
    vanishes here vanishes everywhere.
    """

    omega: Float[Array, " f"]
    slope: Complex[Array, "f 4k 2k"]  # [M; N]
    offset: Complex[Array, "f 4k 2k"]  # [U; V]
    whitening: Matrices  # makes the columns of [X; Y] orthonormal
    left: Matrices  # the metric is the sum of ‖left δQ right‖²
    right: Matrices


def collocate(
    task: Task, space: QSpace, point: QPoint, frequencies: int, metric: str, cost: Array
) -> Collocation:
    Q, width, right_factors = space.system(task, point), task.problem.width, space.factors.right
    near = [pole_grid(Q.A, np.array([0.6])), pole_grid(right_factors.A, np.array([0.9]))]
    # Unequal stretches part the points of repeated poles.
    omega = jnp.concatenate([grid * (1 + 1e-7 * np.arange(len(grid))) for grid in near])
    omega = jnp.sort(jnp.r_[omega, np.geomspace(0.02, 50, frequencies // 2)])
    factors = resolvent_response(right_factors, omega)
    slope, offset = factors[..., :width], factors[..., width:]
    graph = offset + slope @ resolvent_response(Q, omega)

    T = resolvent_response(space.matching.system, omega)
    T1, T2 = T[:, :-width, -width:], T[:, -width:, :-width]
    grams = jnp.stack([T1.conj().mT @ T1, T2 @ T2.conj().mT])
    sizes = jnp.trace(grams, axis1=2, axis2=3).real
    if metric == "h2":
        grams, sizes = 0 * grams, 0 * sizes + 1e3 * sizes.mean(axis=1, keepdims=True)
    # The floor gives a length to steps that the cost cannot see.
    floor = 1e-3 * (sizes + 1e-3 * sizes.max(axis=1, keepdims=True)) + 1e-100
    grams = grams + floor[..., None, None] * jnp.eye(width)
    roots = jnp.linalg.cholesky(jnp.concatenate([grams, (graph.conj().mT @ graph)[None]]))
    if task.problem.norm == "h2":
        weights = jnp.gradient(omega) / (jnp.pi * cost)
    else:
        weights = jnp.full(omega.shape, 4 / (len(omega) * cost**2))
    left = roots[0].conj().mT * jnp.sqrt(2 * weights)[:, None, None]
    return Collocation(omega, slope, offset, jnp.linalg.inv(roots[2]).conj().mT, left, roots[1])


def residual(task: Task, space: QSpace, grid: Collocation, point: QPoint) -> Float[Array, " r"]:
    """X~JX - Y~JY on the grid, relative to X~X + Y~Y, as a real vector whose norm is a mean."""
    return _residual(task, grid, point, resolvent_response(space.system(task, point), grid.omega))


def _residual(task: Task, grid: Collocation, point: QPoint, q: Matrices) -> Float[Array, " r"]:
    problem, width = task.problem, task.problem.width
    graph = each_product(grid.offset + each_product(grid.slope, q), grid.whitening)
    if problem.max_rate is not None:
        witness = resolvent_response(point.witness.controller(problem), grid.omega)
        gap = graph[:, :width] - each_product(witness, graph[:, width:])
        return jnp.stack([gap.real, gap.imag]).ravel() / len(q) ** 0.5
    forms = [signature(width), np.diag(np.repeat([1.0, -1.0], width))][: 1 + problem.passive]
    gaps = [each_product(graph.conj().mT, jax.vmap(matmul, (None, 0))(form + 0j, graph)) for form in forms]
    # Each gap is Hermitian or skew-Hermitian, so the sum of its real and imaginary parts loses nothing.
    return jnp.stack([gap.real + gap.imag for gap in gaps]).ravel() / len(q) ** 0.5


class Linearisation(NamedTuple):
    """In coordinates w, where a step is `unwhiten @ w` and the damped metric is the identity."""

    residual: Float[Array, " r"]
    jacobian: Float[Array, "r p"]
    normal: Float[Array, "p p"]  # jacobianᵀ jacobian
    unwhiten: Float[Array, "p p"]
    metric: Float[Array, "p p"]  # undamped, in the point's own coordinates

    def regularised(self, weight: Array) -> Float[Array, "p p"]:
        """L⁻ᵀ, where L Lᵀ = I + weight·normal."""
        return _inverse_root(jnp.eye(len(self.normal)) + weight * self.normal)

    @property
    def stiff(self) -> Float[Array, ""]:
        """The largest weight that leaves the identity beside it above rounding error."""
        return 1e13 / (jnp.trace(self.normal) + 1e-100)


def linearise(task: Task, space: QSpace, grid: Collocation, point: QPoint) -> Linearisation:
    flat, rebuild = ravel_pytree(point)

    def sampled(flat: Array) -> tuple[tuple[Array, Array], Array]:
        point = rebuild(flat)
        q = resolvent_response(space.system(task, point), grid.omega)
        gap, seen = _residual(task, grid, point, q), each_product(grid.left, each_product(q, grid.right))
        return (gap, jnp.r_[seen.real.ravel(), seen.imag.ravel(), 0.03 * ravel_pytree(point.witness)[0]]), gap

    (jacobian, lengths), gap = jax.jacfwd(sampled, has_aux=True)(flat)
    metric = lengths.T @ lengths
    # Damping gives a length to changes of Q's state basis, and keeps steps where the linear model holds.
    diagonal = jnp.diag(metric)
    unwhiten = _inverse_root(metric + DAMPING * jnp.diag(diagonal + 1e-4 * diagonal.mean()))
    jacobian = jacobian @ unwhiten
    return Linearisation(gap, jacobian, jacobian.T @ jacobian, unwhiten, metric)


def _inverse_root(matrix: Float[Array, "p p"]) -> Float[Array, "p p"]:
    return solve_triangular(jnp.linalg.cholesky(matrix), jnp.eye(len(matrix)), lower=True).T
