"""The steady state of a network: covariance, occupations and noise spectra.

A plain `StateSpace` counts as a network with vacuum at every input. So do the places left for a
controller: call `network.close(controller)` first to study the loop. Delays count as the true exp(−sτ).
"""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError, is_concrete
from qjax._names import find
from qjax.linalg import is_hurwitz, stable_lyapunov
from qjax.quantum.network import Network, quadratures
from qjax.quantum.values import phasor
from qjax.systems import StateSpace, frequency_response
from qjax.systems.delays import DelaySystem, checked_verdict


def covariance(network: Network | StateSpace) -> Float[Array, "n n"]:
    """P = ½⟨x xᵀ + (x xᵀ)ᵀ⟩, from A P + P Aᵀ + B N Nᵀ Bᵀ = 0. Vacuum is the identity.

    An unstable network has no steady state: it raises `InputError`, or gives NaN when traced.
    """
    network = _as_network(network)
    if network.delays:
        n = network.system.states
        states = network.observed(np.eye(n, n + network.system.outputs), network.noise_columns())
        return _stable_verdict(states, "h2").covariance
    _require_stable(network)
    return _covariance(network.system, network.noise)


def occupations(network: Network | StateSpace) -> dict[str, Float[Array, ""]]:
    """⟨a†a⟩ = (⟨q²⟩ + ⟨p²⟩ − 2) / 4 of each mode, by name."""
    network = _as_network(network)
    quanta = (jnp.diagonal(covariance(network)).reshape(-1, 2).sum(axis=1) - 2) / 4
    return dict(zip(network.modes, quanta, strict=True))


def noise_spectrum(
    network: Network | StateSpace, output: str | int, omega: Float[ArrayLike, " w"], *, angle: ArrayLike = 0.0
) -> Float[Array, " w"]:
    """The symmetrised noise power of q cos(angle) + p sin(angle) at an output, in dB against vacuum.

    It is what a homodyne detector shows at the angular frequencies `omega`; squeezing is negative. An
    unstable network is treated as in `covariance`.
    """
    network = _as_network(network)
    outputs = network.without_lines(network.outputs)
    rows = quadratures([network.outputs.index(outputs[find(output, outputs, "output")])])
    if network.delays:
        n = network.system.states
        seen = network.observed(np.eye(n + network.system.outputs)[n + rows], network.noise_columns())
        assert isinstance(seen, DelaySystem)
        stable = _stable_verdict(seen, None).stable
        return _decibels(seen.response(omega), np.eye(seen.inputs), phasor("angle", angle), stable)
    _require_stable(network)
    channel = network.system[rows, :]
    response = frequency_response(channel, omega)
    return _decibels(response, network.noise, phasor("angle", angle), is_hurwitz(channel.A))


@jax.jit
def _covariance(system: StateSpace, noise: Array) -> Array:
    drive = system.B @ noise
    return stable_lyapunov(system.A, drive @ drive.T)


@jax.jit
def _decibels(response: Array, noise: Array, turn: Array, stable: Array) -> Array:
    amplitudes = jnp.stack([turn.real, turn.imag]) @ response @ noise
    power = jnp.sum(amplitudes.real**2 + amplitudes.imag**2, axis=-1)
    return jnp.where(stable, 10 * jnp.log10(power), jnp.nan)


def _as_network(network: Network | StateSpace) -> Network:
    return network if isinstance(network, Network) else Network(network)


def _require_stable(network: Network) -> None:
    stable = is_hurwitz(network.system.A)
    if is_concrete(stable) and not stable:
        poles = np.linalg.eigvals(np.asarray(network.system.A))
        raise _no_steady_state(poles[poles.real.argmax()])


def _stable_verdict(system: Any, norm: Literal["h2"] | None) -> Any:
    verdict = checked_verdict(system, norm)
    if is_concrete(system) and is_concrete(verdict) and not verdict.stable:
        raise _no_steady_state(complex(verdict.pole))
    return verdict


def _no_steady_state(pole: complex) -> InputError:
    return InputError(
        f"The network has a pole at {pole:.6g}, so it has no steady state. Add damping, lower the pump, or "
        "close it with a stabilising controller."
    )
