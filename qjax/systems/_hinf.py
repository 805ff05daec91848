"""The H-infinity norm."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from qjax.linalg import is_hurwitz
from qjax.linalg._arrays import adjoint
from qjax.systems._balance import balance
from qjax.systems._resolvent import resolvent_response
from qjax.systems._statespace import StateSpace, block


def _gains(G: StateSpace, omega: Array) -> Array:
    finite = jnp.isfinite(omega)
    response = jnp.where(finite[:, None, None], resolvent_response(G, jnp.where(finite, omega, 0)), G.D)
    return jnp.linalg.svd(response, compute_uv=False)[:, 0]


@jax.jit
def hinf_peak(system: StateSpace) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """‖G‖∞ and a frequency at which it is reached."""
    system = balance(system)
    if system.states == 0:
        return jnp.linalg.norm(system.D, 2), jnp.zeros(())
    G = lax.stop_gradient(system)
    stable, poles = is_hurwitz(G.A), G.poles()

    def best(omega: Array) -> tuple[Array, Array]:
        gains = _gains(G, omega)
        return gains.max(), omega[gains.argmax()]

    def step(state: tuple) -> tuple:
        gain, frequency, _, count = state
        level = gain * (1 + 1e-10)
        B, C, D = G.B / jnp.sqrt(level), G.C / jnp.sqrt(level), G.D / level
        F = jnp.linalg.solve(jnp.eye(G.inputs) - adjoint(D) @ D, block([[adjoint(D) @ C, adjoint(B)]]))
        H = block([[G.A, 0 * G.A], [-adjoint(C) @ C, -adjoint(G.A)]]) + block([[B], [-adjoint(C) @ D]]) @ F
        crossings = jnp.sort(jnp.linalg.eigvals(H).imag)
        new, where = best((crossings[1:] + crossings[:-1]) / 2)
        return jnp.fmax(new, gain), jnp.where(new > gain, where, frequency), new > level, count + 1

    gain, frequency = best(jnp.concatenate([jnp.array([0, jnp.inf]), poles.imag, jnp.abs(poles)]))
    state = lax.while_loop(lambda s: s[2] & (s[3] < 50), step, (gain, frequency, stable & (gain > 0), 0))
    frequency = state[1] if jnp.iscomplexobj(G.A) else jnp.abs(state[1])
    return jnp.where(stable, _gains(system, frequency[None])[0], jnp.inf), frequency


def hinf_norm(system: StateSpace) -> Float[Array, ""]:
    """‖G‖∞, infinite when A is not Hurwitz."""
    return hinf_peak(system)[0]
