"""A controller as free real parameters, realizable for any values."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from qjax._display import Shown
from qjax.linalg import solve
from qjax.problem.statement import Problem
from qjax.quantum import oscillator, oscillator_parameters
from qjax.systems import StateSpace

SLACK = 1e-6  # on the bound itself the fold has no slope, so no descent could leave it


class ControllerParameters(Shown):
    """(D, M, R) as unconstrained leaves: `controller(problem)` has the problem's form for any values.

    D is None when the problem fixes the feedthrough, and is orthonormalised otherwise. A passive problem
    uses only the parts of M and R that commute with J, and `max_rate` folds them into its bound.
    """

    D: Float[Array, "2k 2k"] | None
    M: Float[Array, "2k n"]
    R: Float[Array, "n n"]

    def controller(self, problem: Problem) -> StateSpace:
        M, R = self.M, (self.R + self.R.T) / 2
        if problem.passive:
            M, R = passive_part(M), passive_part(R)
        if problem.max_rate is not None:
            M, R = _fold(M, jnp.sqrt(problem.max_rate) / 2), _fold(R, problem.max_rate / 2)
        return oscillator(self.feedthrough(problem), M, R)

    def feedthrough(self, problem: Problem) -> Float[Array, "2k 2k"]:
        if self.D is None:
            return jnp.asarray(problem.feedthrough)
        return orthonormalise(passive_part(self.D))

    @staticmethod
    def from_controller(
        problem: Problem, controller: StateSpace, slack: float | Array = SLACK
    ) -> "ControllerParameters":
        """The parameters of a realizable controller with Θ = J, kept `slack` (relative) inside `max_rate`."""
        D, M, R = oscillator_parameters(controller)
        if problem.max_rate is not None:
            M, R = _unfold(M, jnp.sqrt(problem.max_rate) / 2, slack), _unfold(R, problem.max_rate / 2, slack)
        return ControllerParameters(D if problem.feedthrough is None else None, M, R)


class Variables(NamedTuple):
    """All that a search chooses."""

    controller: ControllerParameters
    knobs: Float[Array, " knobs"] | None = None  # their positions


def passive_part(matrix: Float[Array, "r c"]) -> Float[Array, "r c"]:
    """The part that commutes with J, so acts on annihilation operators alone."""
    rows, columns = matrix.shape
    blocks = matrix.reshape(rows // 2, 2, columns // 2, 2)
    turned = blocks[:, ::-1, :, ::-1] * jnp.array([[[1.0, -1.0]], [[-1.0, 1.0]]])
    return (matrix + turned.reshape(rows, columns)) / 2


def orthonormalise(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Gram-Schmidt on the columns, which keeps a matrix commuting with J."""
    return solve_triangular(jnp.linalg.cholesky(matrix.T @ matrix), matrix.T, lower=True).T


def fastest_rate(controller: StateSpace) -> Float[Array, ""]:
    """max(‖B‖₂², ‖2R‖₂), the quantity that `max_rate` bounds."""
    if controller.states == 0:
        return jnp.zeros(())
    _, M, R = oscillator_parameters(controller)
    return jnp.abs(jnp.linalg.eigvalsh(jnp.stack([4 * M.T @ M, 2 * R]))).max()


def _fold(matrix: Array, bound: Array) -> Array:
    # Singular values s become s / (1 + s² / 4 bound²), which peaks smoothly at the bound. An optimum on
    # the bound is then an ordinary stationary point, for the optimiser and the implicit derivative alike.
    return solve(jnp.eye(matrix.shape[1]) + matrix.T @ matrix / (4 * bound**2), matrix.T).T


def _unfold(matrix: Array, bound: Array, slack: float | Array) -> Array:
    if matrix.size == 0:
        return matrix
    squares, vectors = jnp.linalg.eigh(matrix.T @ matrix / bound**2)
    kept = jnp.clip(squares, 0, 1 - slack)
    stretch = 2 / (1 + jnp.sqrt(1 - kept)) * jnp.where(squares > kept, jnp.sqrt(kept / squares), 1.0)
    return matrix @ (vectors * stretch) @ vectors.T
