"""The canonical state basis of a realizable controller.

Θ = J leaves a symplectic change of basis free. Its squeezing part is fixed by making the rates as small as
they can be, and its passive part by making the coupling to the fields triangular.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qjax.linalg import solve, symplectic_form
from qjax.optimize.trees import TINY, choose
from qjax.problem.parameters import fastest_rate, passive_part
from qjax.problem.statement import Problem
from qjax.quantum import oscillator, oscillator_parameters
from qjax.systems import StateSpace

Pair = tuple[Float[Array, "2k n"], Float[Array, "n n"]]

LAST_STEP, MOST_STEPS = 1e-7, 50  # Newton's method squares a step this small into rounding
HESSIAN_FLOOR = 1e-14  # of its trace, for a mode that nothing couples to
# Weights that rank the candidates for a mode: passive couplings, then active ones, then any direction.
ACTIVE_WEIGHT, FALLBACK_WEIGHT = 1e-4, 1e-9
LARGE_ENOUGH = 1e-3  # the first candidate this near the largest is taken, so that ties make no jump


def canonical(problem: Problem, controller: StateSpace) -> StateSpace:
    """The same controller in the canonical basis. First derivatives pass through."""
    if controller.states == 0:
        return controller
    D, M, R = oscillator_parameters(controller)
    if not problem.passive:
        relaxed = least_squeezed(M, R)
        if problem.max_rate is not None:  # the least total need not be the least peak
            rate = fastest_rate(jax.lax.stop_gradient(oscillator(D, *relaxed)))
            relaxed = choose(rate <= problem.max_rate, relaxed, (M, R))
        M, R = relaxed
    turn = _triangular_basis(M, R)
    return oscillator(D, M @ turn, turn.T @ R @ turn)


def least_squeezed(M: Array, R: Array) -> Pair:
    """M and R in the basis of `unsqueezing`, with that basis's derivative."""
    basis = unsqueezing(M, R)
    # A last step from the solution carries the solution's derivative.
    return _newton_step(M @ basis, basis.T @ R @ basis, basis)[0][:2]


def unsqueezing(M: Array, R: Array, wanted: Array | bool = True) -> Float[Array, "n n"]:
    """The basis that minimises ‖M‖⁴ + ‖R‖², by Newton's method. The problem is geodesically convex."""

    def improve(carry: tuple) -> tuple:
        return *_newton_step(*carry[0]), carry[2] + 1

    start = (jax.lax.stop_gradient((M, R, jnp.eye(len(R)))), jnp.array(jnp.inf), jnp.array(0))
    return jax.lax.while_loop(lambda c: wanted & (c[1] > LAST_STEP) & (c[2] < MOST_STEPS), improve, start)[0][
        2
    ]


def _newton_step(M: Array, R: Array, basis: Array) -> tuple[tuple[Array, Array, Array], Array]:
    states = len(R)
    generators = _squeezing_generators(states)
    # The derivatives of M and R along exp(tX) for each generator X.
    dM, dR = M @ generators, generators @ R + R @ generators
    coupling, pull = jnp.sum(M**2), jnp.sum(M * dM, axis=(1, 2))
    gradient = 4 * coupling * pull + 2 * jnp.sum(R * dR, axis=(1, 2))
    hessian = 8 * jnp.outer(pull, pull) + 8 * coupling * jnp.einsum("aij,bij->ab", dM, dM)
    hessian = jax.lax.stop_gradient(hessian + 4 * jnp.einsum("aij,bij->ab", dR, dR))
    floor = HESSIAN_FLOOR * jnp.trace(hessian) + TINY
    step = -solve(hessian + floor * jnp.eye(len(hessian)), gradient[:, None])[:, 0]
    size = jnp.linalg.norm(jax.lax.stop_gradient(step))
    half = jnp.tensordot(step, generators, 1) / (2 * jnp.maximum(1.0, size))
    change = solve(jnp.eye(states) - half, jnp.eye(states) + half)
    return (M @ change, change.T @ R @ change, basis @ change), size


def _squeezing_generators(states: int) -> Float[Array, "g n n"]:
    """A basis of the symmetric matrices that anticommute with J, each of spectral norm one half."""
    modes = np.eye(states // 2)
    pairs = [np.outer(modes[i], modes[j]) for i in range(len(modes)) for j in range(i + 1)]
    squeezers = np.array([[[1.0, 0], [0, -1]], [[0, 1], [1, 0]]])
    return jnp.array(
        [np.kron(np.maximum(pair, pair.T), squeezer) / 2 for pair in pairs for squeezer in squeezers]
    )


def _triangular_basis(M: Array, R: Array) -> Float[Array, "n n"]:
    """Gram-Schmidt on the modes that the fields reach, in order, directly and then through R."""
    size = jax.lax.stop_gradient(jnp.linalg.norm(M) ** 2 + jnp.linalg.norm(R)) + TINY
    coupling, energy = M.T / jnp.sqrt(size), R / size
    reached = [coupling]
    for _ in range(len(R) // 2 - 1):
        reached.append(energy @ reached[-1])
    # One column stands for a mode, and J times it for the mode's other quadrature.
    candidates = jnp.hstack(
        [passive_part(block)[:, ::2] for block in reached]
        + [block[:, ::2] * ACTIVE_WEIGHT for block in reached]
        + [FALLBACK_WEIGHT * jnp.eye(len(R))]
    )
    J = symplectic_form(len(R))
    columns: list[Array] = []
    for _ in range(len(R) // 2):
        sizes = jnp.sum(jax.lax.stop_gradient(candidates) ** 2, axis=0)
        first = candidates[:, jnp.argmax(sizes >= LARGE_ENOUGH * sizes.max())]
        for _ in range(2 if columns else 0):  # again, for a candidate that is mostly rounding error
            first = first - jnp.hstack(columns) @ (jnp.hstack(columns).T @ first)
        mode = jnp.stack([first, -J @ first], axis=1) / jnp.linalg.norm(first)
        candidates = candidates - mode @ (mode.T @ candidates)
        columns.append(mode)
    return jnp.hstack(columns)
