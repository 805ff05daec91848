"""Sensing a force: the noise of an output, referred to the force, against the standard quantum limit."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError, is_concrete
from qjax._names import find, quote
from qjax.linalg import eigenvalues
from qjax.quantum.goals.goal import Goal, quadrature_at
from qjax.quantum.network import Network, quadratures
from qjax.quantum.values import array_module, positive
from qjax.systems import StateSpace, resolvent_response
from qjax.systems.delays import DelaySystem
from qjax.systems.response.averages import adaptive_integral

# A search's nodes crowd round the sharpest poles. The certificate adapts its own, and says if they differ.
FOLLOWED_POLES, PANELS_EACH_SIDE = 4, 3
NARROWEST = 1e-9  # of the band: how closely the nodes crowd round a resonance with no damping

_POINTS, _PANEL_WEIGHTS = np.polynomial.legendre.leggauss(10)
_SHARES = (np.arange(PANELS_EACH_SIDE)[:, None] + (1 + _POINTS) / 2).ravel() / PANELS_EACH_SIDE
_WEIGHTS = np.tile(_PANEL_WEIGHTS, PANELS_EACH_SIDE)


class ReferredNoise(eqx.Module):
    """The mean over a band of S(ω) / S_SQL(ω), for a loop from (force, noise) to one signal.

    S is the signal's noise over its squared response to the force. With χ the response of the free mode's q,
    Heisenberg's relation for uncorrelated imprecision and back-action gives S ≥ S_SQL = 2 / |χ|.
    """

    band: Float[Array, "2"]
    mode: Float[Array, "2 2"]  # the free mode's A

    def __call__(self, loop: StateSpace) -> Float[Array, ""]:
        """With a fixed number of nodes, for a search."""
        omega, weights = jax.lax.stop_gradient(self).nodes(eigenvalues(jax.lax.stop_gradient(loop.A)))
        return jnp.sum(weights * self.ratio(resolvent_response(loop, omega), omega))

    def nodes(self, poles: Any) -> tuple[Any, Any]:
        """Gauss's rule for the mean, spaced as the distance to the resonance or to the nearest sharp pole."""
        xp = array_module(self, poles)
        (low, high), (centre, width) = xp.asarray(self.band), self._resonance(xp)
        distances = xp.abs(poles - 1j * xp.clip(poles.imag, low, high))
        sharpest = poles[xp.argsort(distances)[: min(FOLLOWED_POLES, len(poles) // 2)]]
        points = xp.append(sharpest, 1j * centre - width)
        centres = xp.sort(xp.clip(points.imag, low, high))[:, None]
        widths = xp.abs(points - 1j * centres).min(axis=1, keepdims=True) + NARROWEST * (high - low)
        borders = xp.r_[low, (centres[1:, 0] + centres[:-1, 0]) / 2, high]
        reaches = xp.arcsinh((xp.stack([borders[:-1], borders[1:]], axis=1) - centres) / widths)
        places = reaches[..., None] * _SHARES
        weights = (xp.abs(reaches * widths)[..., None] * _WEIGHTS * xp.cosh(places)).ravel()
        return (centres[..., None] + widths[..., None] * xp.sinh(places)).ravel(), weights / weights.sum()

    def resolved(self, loop: StateSpace | DelaySystem, poles: Array) -> tuple[Array, Array]:
        """The mean and its error, on panels that begin at the loop's `poles` and are halved where needed."""
        respond = loop.response if isinstance(loop, DelaySystem) else lambda w: resolvent_response(loop, w)
        near = jnp.abs(poles.imag)[:, None] + poles.real[:, None] * np.array([-8.0, -1.0, 1.0, 8.0])
        edges = self._stretched(jnp.r_[self.band, jnp.clip(near.ravel(), *self.band)])
        return adaptive_integral(lambda places: self._integrand(respond, places), edges)

    def ratio(self, response: Any, omega: Any) -> Any:
        """S / S_SQL, from the loop's `response` at `omega`, in NumPy or in JAX."""
        power = response[:, 0].real ** 2 + response[:, 0].imag ** 2
        return power[:, 1:].sum(axis=1) / power[:, 0] / self.limit(omega)

    def limit(self, omega: Any) -> Any:
        """S_SQL."""
        (a, b), (c, d) = array_module(self, omega).asarray(self.mode)
        return 2 * abs(((1j * omega - a) * (1j * omega - d) - b * c) / b)

    def _resonance(self, xp: Any = jnp) -> tuple[Array, Array]:
        mode, band = (self.mode, self.band) if xp is np else jax.lax.stop_gradient((self.mode, self.band))
        ((a, b), (c, d)), (low, high) = xp.asarray(mode), xp.asarray(band)
        return xp.sqrt(xp.maximum(-b * c, 0.0)), xp.abs(a + d) / 2 + NARROWEST * (high - low)

    def _stretched(self, omega: Array) -> Array:
        """Even steps of this variable are fine at the mode's resonance, and logarithmic far from it."""
        centre, width = self._resonance()
        return jnp.arcsinh((omega - centre) / width)

    def _integrand(self, respond: Callable, places: Array) -> Array:
        centre, width = self._resonance()
        omega = centre + width * jnp.sinh(places)
        return self.ratio(respond(omega), omega) * width * jnp.cosh(places) / (self.band[1] - self.band[0])


class Sense(Goal):
    """Its plant's first free input is the force, which drives the p of the mode `pushed`."""

    pushed: str = eqx.field(static=True, default="")
    band: Float[Array, "2"] | None = None

    def system(self, network: Network) -> StateSpace | DelaySystem:
        seen = super().system(network)
        cut, lines = (seen.system, seen.channels) if isinstance(seen, DelaySystem) else (seen, 0)
        xp, force = array_module(cut), np.eye(cut.states)[self._states(network)[1]]
        B, D = (
            xp.insert(xp.asarray(cut.B), lines, force, axis=1),
            xp.insert(xp.asarray(cut.D), lines, 0.0, axis=1),
        )
        pushed = StateSpace(cut.A, B, cut.C, D)
        return DelaySystem(pushed, seen.times) if isinstance(seen, DelaySystem) else pushed

    def output_weight(self, norm: str) -> None:
        if norm != "h2":
            raise InputError("force_noise is a mean over its band, and takes no norm. Leave norm out.")

    def objective(self, network: Network) -> ReferredNoise:
        assert self.band is not None
        states = self._states(network)
        block = array_module(network).asarray(network.system.A)[states][:, states]
        if is_concrete(block) and block[0, 1] == 0:
            raise InputError(f"a force does not move {quote(self.pushed)}. Name a mechanical mode.")
        return ReferredNoise(self.band, jax.device_put(block))

    def meaning(self, norm: str) -> str:
        return (
            f"the noise in {self.outputs[0]} referred to a force on {self.pushed}, averaged over the "
            "band; the standard quantum limit gives 1"
        )

    def _states(self, network: Network) -> np.ndarray:
        return quadratures([find(self.pushed, network.modes, "mode")])


def force_noise(mode: str, output: str, band: Sequence[ArrayLike], *, angle: ArrayLike = 0.0) -> Goal:
    """Sense a classical force on a mechanical `mode` in the quadrature at `angle` of an output.

    The cost is the output's noise referred to the force, over the standard quantum limit of the free mode,
    averaged evenly over `band` = (low, high). Thermal noise counts too. Below 1, the limit is beaten.
    """
    if not isinstance(mode, str) or not isinstance(output, str):
        raise InputError(f"mode and output must be one name each, not {quote(mode)} and {quote(output)}.")
    if isinstance(band, str) or not hasattr(band, "__len__") or len(band) != 2:
        raise InputError(f"band must be (low, high), not {quote(band)}.")
    ends = [positive("band", end) for end in band]
    if is_concrete(ends) and ends[0] >= ends[1]:
        raise InputError(f"band must have its lower end first, but it is {ends[0]:g} to {ends[1]:g}.")
    limits = jax.device_put(array_module(ends).stack(ends))
    return Sense(outputs=(output,), direction=quadrature_at(angle), pushed=mode, band=limits)
