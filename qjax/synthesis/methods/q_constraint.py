"""The realizability constraint on Q at a finite set of frequencies, and its linearisation."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Complex, Float

from qjax.linalg.small import products
from qjax.problem.parameters import ControllerParameters
from qjax.problem.scaling import ScaledProblem
from qjax.synthesis.methods.q_space import QPoint, QSpace
from qjax.synthesis.methods.smoothing import pole_grid
from qjax.systems import resolvent_response

Matrices = Complex[Array, "f 2k 2k"]

# In half widths from each pole of Q and of the factors. They differ, since the two often share poles.
Q_OFFSET, FACTOR_OFFSET = np.array([0.6]), np.array([0.9])
STRETCH = 1e-7  # unequal stretches part the points of repeated poles
FIXED_RANGE = (0.02, 50)  # round the plant's fastest rate
METRIC_FLOOR = 1e-3  # gives a length to steps that the cost cannot see
PEAK_SHARE = 1 / 4  # of the frequencies, that an H-infinity cost is taken to feel
DAMPING_FLOOR = 1e-4  # of the mean, for an entry of Q that has no effect yet
STIFFEST = 1e13  # leaves three digits of the identity
SMALL = 1e-100  # keeps a size off zero, and its square too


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
    scaled: ScaledProblem, space: QSpace, point: QPoint, frequencies: int, metric: str, cost: Array
) -> Collocation:
    Q, width, right_factors = space.system(scaled, point), scaled.problem.width, space.factors.right
    near = [pole_grid(Q.A, Q_OFFSET), pole_grid(right_factors.A, FACTOR_OFFSET)]
    omega = jnp.concatenate([grid * (1 + STRETCH * np.arange(len(grid))) for grid in near])
    omega = jnp.sort(jnp.r_[omega, np.geomspace(*FIXED_RANGE, frequencies // 2)])
    factors = resolvent_response(right_factors, omega)
    slope, offset = factors[..., :width], factors[..., width:]
    graph = offset + slope @ space.response(Q, omega)

    T = resolvent_response(space.matching.system, omega)
    T1, T2 = T[:, :-width, -width:], T[:, -width:, :-width]
    grams = jnp.stack([T1.conj().mT @ T1, T2 @ T2.conj().mT])
    sizes = jnp.trace(grams, axis1=2, axis2=3).real
    if metric == "h2":
        grams, sizes = 0 * grams, 0 * sizes + (1 / METRIC_FLOOR) * sizes.mean(axis=1, keepdims=True)
    floor = METRIC_FLOOR * (sizes + METRIC_FLOOR * sizes.max(axis=1, keepdims=True)) + SMALL
    grams = grams + floor[..., None, None] * jnp.eye(width)
    roots = jnp.linalg.cholesky(jnp.concatenate([grams, (graph.conj().mT @ graph)[None]]))
    if scaled.problem.norm == "h2":
        weights = jnp.asarray(jnp.gradient(omega)) / (jnp.pi * cost)
    else:
        weights = jnp.full(omega.shape, 1 / (PEAK_SHARE * len(omega) * cost**2))
    left = roots[0].conj().mT * jnp.sqrt(2 * weights)[:, None, None]
    return Collocation(omega, slope, offset, jnp.linalg.inv(roots[2]).conj().mT, left, roots[1])


def residual(scaled: ScaledProblem, space: QSpace, grid: Collocation, point: QPoint) -> Float[Array, " r"]:
    """X~JX - Y~JY on the grid, relative to X~X + Y~Y, as a real vector whose norm is a mean."""
    graph = _graph(grid, space.response(space.system(scaled, point), grid.omega))
    return _real_rows(scaled, products(_annihilator(scaled, grid, graph, point.witness), graph))


def _graph(grid: Collocation, q: Matrices) -> Complex[Array, "f 4k 2k"]:
    return products(grid.offset + products(grid.slope, q), grid.whitening)


def _annihilator(
    scaled: ScaledProblem, grid: Collocation, graph: Array, witness: ControllerParameters
) -> Array:
    """Matrices, stacked on a leading axis, whose products with [X; Y] must vanish."""
    problem, width = scaled.problem, scaled.problem.width
    if problem.max_rate is not None:
        K = resolvent_response(witness.controller(problem), grid.omega)
        return jnp.concatenate([jnp.broadcast_to(jnp.eye(width), K.shape), -K], axis=-1)[None]
    signed = graph.conj().mT * np.repeat([1.0, -1.0], width)
    pairs = signed.reshape(*signed.shape[:-1], width, 2)
    # Times J, and times i to make the product Hermitian. A passive K is unitary as well.
    turned = (pairs[..., ::-1] * np.array([-1j, 1j])).reshape(signed.shape)
    return jnp.stack([turned, signed][: 1 + problem.passive])


def _real_rows(scaled: ScaledProblem, gaps: Complex[Array, "c f 2k 2k *rest"]) -> Float[Array, "r *rest"]:
    # The sum of a Hermitian matrix's real and imaginary parts loses nothing.
    rows = (
        gaps.real + gaps.imag if scaled.problem.max_rate is None else jnp.concatenate([gaps.real, gaps.imag])
    )
    return rows.reshape(math.prod(rows.shape[:4]), *rows.shape[4:]) / gaps.shape[1] ** 0.5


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
        return STIFFEST / (jnp.trace(self.normal) + SMALL)


def linearise(
    scaled: ScaledProblem, space: QSpace, grid: Collocation, point: QPoint, damping: Array | float = 1.0
) -> Linearisation:
    """A change Δ of [[A, B], [C, D]] changes Q(iω) by [C R, I] Δ [R B; I], with R the resolvent."""
    flat, rebuild = ravel_pytree(point)

    def entries(flat: Array) -> Array:
        Q = space.system(scaled, rebuild(flat))
        return jnp.block([[Q.A, Q.B], [Q.C, Q.D]]).ravel()

    q, shown, driven = space.resolvent_factors(space.system(scaled, point), grid.omega)
    identity = jnp.broadcast_to(jnp.eye(scaled.problem.width), q.shape)
    shown, driven = jnp.concatenate([shown, identity], axis=2), jnp.concatenate([driven, identity], axis=1)
    graph, changes = _graph(grid, q), jax.jacfwd(entries)(flat)
    annihilator = _annihilator(scaled, grid, graph, point.witness)
    gap = _real_rows(scaled, products(annihilator, graph))

    before, after = products(products(annihilator, grid.slope), shown), products(driven, grid.whitening)
    effects = before[:, :, :, None, :, None] * after.mT[:, None, :, None, :]
    if scaled.problem.max_rate is None:
        effects = effects + effects.conj().swapaxes(2, 3)
    jacobian = _real_rows(scaled, effects).reshape(len(gap), -1) @ changes
    own, rebuild_witness = ravel_pytree(point.witness)
    if scaled.problem.max_rate is not None:
        moved = jax.jacfwd(lambda own: _annihilator(scaled, grid, graph, rebuild_witness(own)) @ graph)(own)
        jacobian = jacobian.at[:, len(flat) - len(own) :].add(_real_rows(scaled, moved))

    before, after = products(grid.left, shown), products(driven, grid.right)
    grams = products(before.conj().mT, before), products(after.conj(), after.mT)
    parts = [
        jnp.concatenate([gram.real, sign * gram.imag]) for gram, sign in zip(grams, (1, -1), strict=True)
    ]
    metric = changes.T @ jnp.einsum("fac,fbd->abcd", *parts).reshape(len(changes), -1) @ changes
    metric = metric + np.diag(METRIC_FLOOR * (np.arange(len(flat)) >= len(flat) - len(own)))
    # Damping gives a length to changes of Q's state basis, and keeps steps where the linear model holds.
    diagonal = jnp.diag(metric)
    unwhiten = _inverse_root(metric + damping * jnp.diag(diagonal + DAMPING_FLOOR * diagonal.mean()))
    jacobian = jacobian @ unwhiten
    return Linearisation(gap, jacobian, jacobian.T @ jacobian, unwhiten, metric)


def _inverse_root(matrix: Float[Array, "p p"]) -> Float[Array, "p p"]:
    return solve_triangular(jnp.linalg.cholesky(matrix), jnp.eye(len(matrix)), lower=True).T
