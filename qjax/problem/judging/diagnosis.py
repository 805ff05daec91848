"""What can be said of a problem before any descent."""

from enum import IntEnum

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Int

from qjax._display import Shown
from qjax.linalg import eigenvalues, symplectic_form
from qjax.problem.feedthrough import LEAK_TOLERANCE, all_leaks, h2_parts, seal
from qjax.problem.scaling import ScaledProblem, over_stack, scale
from qjax.problem.statement import Problem
from qjax.systems import StateSpace, resolvent_response

RANK_TOLERANCE = 1e-13  # a relative singular value that is only rounding
ON_AXIS = 1e-15
# P22 is tested beside each pole, never on one, and at two frequencies that are special to no plant.
POLE_OFFSET, LEAST_OFFSET, OTHER_FREQUENCIES = 0.7, 1e-6, (0.37, 2.9)
LEAST_DYNAMICS, UNITARY_TOLERANCE = 1e-6, 1e-12
FEEDTHROUGH_GUESSES = 16


class Obstacle(IntEnum):
    """Why a problem is refused. Those from NOT_FINITE on are faults in the input."""

    NONE = 0
    NOT_STABILISABLE = 1
    NOT_DETECTABLE = 2
    NO_GO = 3
    NOT_FINITE = 4
    UNSTABLE_WEIGHT = 5
    ILL_POSED = 6
    H2_FEEDTHROUGH = 7


_MESSAGES = {
    Obstacle.NONE: "The plant is stabilisable and detectable, and it is not in the no-go class.",
    Obstacle.NOT_STABILISABLE: (
        "The plant is not stabilisable: its mode at s = {pole} does not decay, and the controller's fields "
        "do not drive it. Couple that mode to a controlled input, or damp it."
    ),
    Obstacle.NOT_DETECTABLE: (
        "The plant is not detectable: its mode at s = {pole} does not decay, and the fields that the "
        "controller reads do not show it. Couple that mode to one of them, or damp it."
    ),
    Obstacle.NO_GO: (
        "No coherent controller stabilises this plant (the no-go class): its block P22 is (J,J)-unitary, so "
        "the loop is a closed quantum system, whose poles are symmetric about the imaginary axis. Give the "
        "loop a way to lose energy: a loss port, or a spare field on the controller."
    ),
    Obstacle.NOT_FINITE: "The problem holds NaN, infinity or a max_rate below zero. Check its values.",
    Obstacle.UNSTABLE_WEIGHT: "A weight is not stable, and no controller can move its poles. Make it stable.",
    Obstacle.ILL_POSED: (
        "The loop is ill-posed: I - D22 K(∞) is singular, so a field would circle with no delay and no loss. "
        'Change the feedthrough (a phase shift is enough), or make it "free".'
    ),
    Obstacle.H2_FEEDTHROUGH: (
        "The H2 cost is infinite: white noise passes straight to the weighted outputs, and no allowed "
        'feedthrough was found that stops it. Add a strictly proper weight such as a low-pass, or use "hinf".'
    ),
}


class Diagnosis(Shown):
    """The first obstacle found and the pole that it concerns (NaN if none). It prints as the reason."""

    obstacle: Int[Array, ""]
    pole: Complex[Array, ""]
    stabilisable: Bool[Array, ""]
    detectable: Bool[Array, ""]

    @property
    def message(self) -> str:
        return _MESSAGES[Obstacle(int(self.obstacle))].format(pole=pole_in_words(complex(self.pole)))

    def _in_words(self) -> str | None:
        return None if self.pole.ndim else self.message


def pole_in_words(pole: complex) -> str:
    return f"{pole.real:.6g} ± {abs(pole.imag):.6g}i" if pole.imag else f"{pole.real:.6g}"


@jax.jit
def diagnose(problem: Problem) -> Diagnosis:
    """Look for a reason why no controller can exist. Finding none does not prove that one does."""
    return diagnose_scaled(scale(problem))


def diagnose_scaled(scaled: ScaledProblem) -> Diagnosis:
    problem, width = scaled.problem, scaled.problem.width
    P22 = jax.vmap(lambda plant: plant[-width:, -width:])(scaled.plants)
    found = eigenvalues(P22.A)
    pencils = (P22.A, P22.A.mT), (P22.B, P22.C.mT), (found, found)
    stuck = jax.lax.map(lambda args: _stuck_poles(*args), tuple(jnp.concatenate(pair) for pair in pencils))
    undriven, unseen = stuck.reshape(2, found.size)
    finite = jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(scaled)]).all()
    weights = [weight for weight in (problem.input_weight, problem.output_weight) if weight is not None]
    checks = {
        Obstacle.NOT_FINITE: ~finite if problem.max_rate is None else ~finite | (problem.max_rate <= 0),
        Obstacle.UNSTABLE_WEIGHT: jnp.array(
            [(eigenvalues(weight.A).real >= 0).any() for weight in weights]
        ).any(),
        Obstacle.ILL_POSED: _is_ill_posed(problem, P22.D),
        Obstacle.H2_FEEDTHROUGH: _must_leak(scaled),
        Obstacle.NOT_STABILISABLE: undriven.any(),
        Obstacle.NOT_DETECTABLE: unseen.any(),
        Obstacle.NO_GO: over_stack(_is_no_go, P22, found).any(),
    }
    if scaled.tuning is not None:  # other values of the knobs may lift what stands in the way at these
        checks = {key: holds for key, holds in checks.items() if key >= Obstacle.NOT_FINITE}
    obstacle = jnp.select(list(checks.values()), [int(key) for key in checks], int(Obstacle.NONE))
    culprits = jnp.r_[jnp.where(undriven.any(), undriven, unseen), True]
    pole = jnp.r_[found.ravel(), jnp.nan][jnp.argmax(culprits)] * scaled.rate
    return Diagnosis(obstacle, pole, ~undriven.any(), ~unseen.any())


def _stuck_poles(A: Array, B: Array, found: Array) -> Bool[Array, " n"]:
    """The Popov-Belevitch-Hautus test on each pole that does not decay."""
    if A.size == 0:
        return jnp.zeros(0, bool)
    size = jnp.maximum(jnp.linalg.norm(A), 1.0)
    B = B * size / (jnp.linalg.norm(B) + 1e-300)

    def loses_rank(pole: Array) -> Array:
        return (
            jnp.linalg.svd(jnp.hstack([A - pole * jnp.eye(len(A)), B]), compute_uv=False)[-1]
            < RANK_TOLERANCE * size
        )

    return jax.lax.map(
        lambda pole: jax.lax.cond(pole.real > -ON_AXIS * size, loses_rank, lambda _: False, pole), found
    )


def _is_no_go(P22: StateSpace, found: Array) -> Bool[Array, ""]:
    """Whether P22 has dynamics and is (J,J)-unitary, judged beside every pole."""
    omega = found.imag + POLE_OFFSET * jnp.abs(found.real) + LEAST_OFFSET
    response, J = resolvent_response(P22, jnp.r_[omega, *OTHER_FREQUENCIES]), symplectic_form(len(P22.D))
    dynamic = jnp.linalg.norm(response - P22.D, axis=(1, 2))
    residual = jnp.linalg.norm(response.conj().mT @ J @ response - J, axis=(1, 2))
    return (dynamic.max() > LEAST_DYNAMICS) & (residual <= UNITARY_TOLERANCE * (1 + dynamic) ** 2).all()


def _is_ill_posed(problem: Problem, D22: Array) -> Bool[Array, ""]:
    if problem.feedthrough is None:
        return jnp.array(False)
    values = jnp.linalg.svd(jnp.eye(problem.width) - D22 @ problem.feedthrough, compute_uv=False)
    return (values[:, -1] <= RANK_TOLERANCE * jnp.maximum(values[:, 0], 1.0)).any()


def _must_leak(scaled: ScaledProblem) -> Bool[Array, ""]:
    problem = scaled.problem
    if not h2_parts(scaled):
        return jnp.array(False)
    if problem.feedthrough is not None:
        return jnp.abs(all_leaks(scaled, problem.feedthrough)).max() > LEAK_TOLERANCE
    guesses = np.random.default_rng(0).normal(size=(FEEDTHROUGH_GUESSES, problem.width, problem.width))
    leaks = over_stack(lambda guess: jnp.abs(all_leaks(scaled, seal(scaled, guess))).max(), guesses)
    return ~(leaks <= LEAK_TOLERANCE).any()
