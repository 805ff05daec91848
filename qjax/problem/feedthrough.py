"""The closed loop's feedthrough, which must vanish for an H2 cost to be finite."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qjax.linalg import solve
from qjax.problem.parameters import ControllerParameters, orthonormalise, passive_part
from qjax.problem.scaling import ScaledProblem, over_stack

LEAK_TOLERANCE = 1e-12
LEAK_WEIGHT = 1e6  # leaves a leak of about 1e-6, which `seal` removes at no cost that shows
DISTORTION_WEIGHT = 0.03  # gives the idle directions of D a curvature like that of the cost
SEALED, MOST_SEAL_STEPS = 1e-15, 40
LEAST_DAMPING = 1e-14  # keeps the step's equations regular at the solution


def leak(scaled: ScaledProblem, D: Float[Array, "2k 2k"]) -> Float[Array, "plants z w"]:
    """The loops' feedthrough when K(∞) = D, relative to the size of its terms."""
    width = len(D)

    def of_one(plant: Array) -> Array:
        D11, D12, D21 = plant[:-width, :-width], plant[:-width, -width:], plant[-width:, :-width]
        size = jnp.linalg.norm(D11) + jnp.linalg.norm(D12) * jnp.linalg.norm(D21)
        through = D11 + D12 @ solve(jnp.eye(width) - D @ plant[-width:, -width:], D @ D21)
        return through / jax.lax.stop_gradient(jnp.where(size > 0, size, 1.0))

    return over_stack(of_one, scaled.plants.D)


def h2_parts(scaled: ScaledProblem) -> list[ScaledProblem]:
    return [part for part in scaled.parts if part.problem.norm == "h2" and part.problem.objective is None]


def all_leaks(scaled: ScaledProblem, D: Float[Array, "2k 2k"]) -> Float[Array, " leaks"]:
    return jnp.concatenate([leak(part, D).ravel() for part in h2_parts(scaled)])


def may_leak(scaled: ScaledProblem) -> bool:
    return bool(h2_parts(scaled)) and scaled.problem.feedthrough is None


def leak_penalty(scaled: ScaledProblem, D: Float[Array, "2k 2k"]) -> Float[Array, ""]:
    """Holds a free feedthrough near the set that `seal` then puts it on."""
    return LEAK_WEIGHT * jnp.sum(all_leaks(scaled, D) ** 2) if may_leak(scaled) else jnp.zeros(())


def feedthrough_penalty(scaled: ScaledProblem, parameters: ControllerParameters) -> Float[Array, ""]:
    """`leak_penalty`, and one that no controller feels: it keeps a free D from where Gram-Schmidt fails."""
    if parameters.D is None:
        return jnp.zeros(())
    D = passive_part(parameters.D)
    distortion = (jnp.sum(D**2) - len(D)) / 2 - jnp.sum(jnp.log(jnp.diag(jnp.linalg.cholesky(D.T @ D))))
    return leak_penalty(scaled, parameters.feedthrough(scaled.problem)) + DISTORTION_WEIGHT * distortion


def seal(scaled: ScaledProblem, D: Float[Array, "2k 2k"]) -> Float[Array, "2k 2k"]:
    """A feedthrough near D with no leak, by damped Gauss-Newton. It may not find one."""
    if not may_leak(scaled):
        return D

    def residual(D: Array) -> Array:
        return all_leaks(scaled, orthonormalise(passive_part(D)))

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        D, _, count = carry
        error = residual(D)
        jacobian = jax.jacfwd(residual)(D).reshape(len(error), -1)
        damping = (jnp.sum(error**2) + LEAST_DAMPING) * jnp.eye(D.size)
        step = jnp.linalg.solve(jacobian.T @ jacobian + damping, jacobian.T @ error)
        return orthonormalise(passive_part(D - step.reshape(D.shape))), jnp.linalg.norm(error), count + 1

    start = (D, jnp.array(jnp.inf), jnp.array(0))
    return jax.lax.while_loop(
        lambda carry: (carry[1] > SEALED) & (carry[2] < MOST_SEAL_STEPS), improve, start
    )[0]
