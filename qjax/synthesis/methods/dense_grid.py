"""The realizability constraint on thousands of frequencies.

With (A, B, C, D) realising [X; Y], and Θ A + AᵀΘ + CᵀF C = 0 for a constant form F, the product
[X; Y]~ F [X; Y] is H ± H~ with H = (A, B, BᵀΘ + DᵀF C, 0), as in the paper's Appendix E. It vanishes exactly
when H does, and the mean of ‖H‖² over a grid needs no matrix at each frequency.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from qjax._jax.platform import by_platform
from qjax.linalg import stable_lyapunov
from qjax.linalg.basics import squared_modulus
from qjax.optimize.trees import choose, flatten
from qjax.systems import StateSpace
from qjax.systems.response.dispatch import response_by_solves
from qjax.systems.response.grid import Frequencies
from qjax.systems.response.modes import Modes, Poles
from qjax.youla import CoprimeFactors
from qjax.youla.controller import right_fraction
from qjax.youla.unitarity import signature

WORST_CONDITION = 1e7  # of a pole; so near a Jordan block, the sum over poles is no longer worth having


def mean_square_residual(
    factors: CoprimeFactors, Q: StateSpace, omega: Frequencies, passive: bool
) -> Float[Array, ""]:
    """The mean of ‖H‖², with H the stable part of X~JX - Y~JY, and for a passive K of X~X - Y~Y too."""
    graph, width = right_fraction(factors, Q), Q.inputs
    forms = np.stack([signature(width), np.diag(np.repeat([1.0, -1.0], width))][: 1 + passive])
    thetas = jax.vmap(stable_lyapunov, (None, 0))(graph.A.T, graph.C.T @ forms @ graph.C)
    C = (graph.B.T @ thetas + graph.D.T @ forms @ graph.C).reshape(-1, graph.states)
    return _mean_power(StateSpace(graph.A, graph.B, C, jnp.zeros((len(C), width))), omega)


@jax.custom_jvp
def _mean_power(system: StateSpace, omega: Frequencies) -> Float[Array, ""]:
    return _with_gradient(system, omega)[0]


@_mean_power.defjvp
def _mean_power_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    power, gradient = _with_gradient(*primals)
    return power, flatten(gradient) @ flatten(tangents[0])


def _with_gradient(system: StateSpace, omega: Frequencies) -> tuple[Array, StateSpace]:
    return by_platform((system, omega), (jnp.zeros(()), system), cpu=_by_modes, default=_by_solves)


def _by_modes(pair: tuple[StateSpace, Frequencies]) -> tuple[Array, StateSpace]:
    """H = Σₖ cₖ bₖ rₖ with rₖ = 1 / (iω - λₖ), so the grid enters only through the rₖ.

    Where the modes fail it gives zero, and the collocation points hold the constraint alone.
    """
    (system, omega), modes = pair, Modes.of(pair[0].A)
    poles, c, b = modes.poles, system.C @ modes.right, modes.left @ system.B
    mixed, plain = _mean_products(poles, omega)
    # The mean of conj(rₗ) rⱼ rₖ, by partial fractions. Stable poles keep the divisor off zero.
    triple = (mixed[:, None, :] + plain) / -(poles.conj()[:, None] + poles)[:, :, None]
    shown, driven = c.conj().T @ c, b.conj() @ b.T
    slope_A = modes.left.T @ jnp.sum(shown[:, :, None] * triple * driven[:, None, :], axis=0) @ modes.right.T
    slope_B = modes.left.T @ (shown * mixed).T @ b.conj()
    slope_C = c.conj() @ (driven * mixed) @ modes.right.T
    gradient = StateSpace(2 * slope_A.real, 2 * slope_B.real, 2 * slope_C.real, jnp.zeros_like(system.D))
    found = jnp.sum(shown * driven * mixed).real, gradient
    return choose(modes.conditions().max() < WORST_CONDITION, found, jax.tree.map(jnp.zeros_like, found))


def _mean_products(poles: Poles, omega: Frequencies) -> tuple[Complex[Array, "n n"], Complex[Array, "n n"]]:
    """The means of conj(rⱼ) rₖ and of rⱼ rₖ, from one real matrix product."""
    decay, detuning = -poles.real[:, None], poles.imag[:, None] - omega
    size = 1 / (decay**2 + detuning**2)
    parts = jnp.vstack([decay * size, detuning * size])
    means = (parts @ parts.T / len(omega)).reshape(2, len(poles), 2, len(poles))
    (real_real, real_imag), (imag_real, imag_imag) = means.swapaxes(1, 2)
    mixed = real_real + imag_imag + 1j * (real_imag - imag_real)
    return mixed, real_real - imag_imag + 1j * (real_imag + imag_real)


def _by_solves(pair: tuple[StateSpace, Frequencies]) -> tuple[Array, StateSpace]:
    def power(system: StateSpace) -> Array:
        return squared_modulus(response_by_solves(system, pair[1])).sum() / len(pair[1])

    return jax.value_and_grad(power)(pair[0])
