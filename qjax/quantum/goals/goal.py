"""What a controller should make small, stated by the names of a network's ports and modes."""

from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError, is_concrete
from qjax._names import find, quote
from qjax.quantum.network import CONTROLLER, Network, quadratures
from qjax.quantum.values import array_module, phasor
from qjax.systems import StateSpace, concatenate, h2_norm, h2_squared
from qjax.systems.delays import DelaySystem
from qjax.systems.foreign import refuse_foreign


class Goal(eqx.Module):
    """Signals to keep small, as made by `occupation`, `quadrature_noise` or `transfer`.

    Attributes:
        modes, outputs: the names of the signals.
        sources: the inputs that drive them at unit strength, or None for the noise of every input.
        direction: the one quadrature to keep of each signal, or None for both.
        weight: a filter with one input and one output, applied to each quadrature.
    """

    modes: tuple[str, ...] = eqx.field(static=True, default=())
    outputs: tuple[str, ...] = eqx.field(static=True, default=())
    sources: tuple[str, ...] | None = eqx.field(static=True, default=None)
    direction: Float[Array, "2"] | None = None
    weight: StateSpace | None = None

    def __check_init__(self) -> None:
        weight = self.weight
        refuse_foreign("weight", weight)
        if weight is not None and not (isinstance(weight, StateSpace) and weight.D.shape == (1, 1)):
            raise InputError("weight must be a system with one input and one output, such as low_pass(1.0).")

    def plant(self, network: Network) -> StateSpace | DelaySystem:
        """The system from (noise or sources, controller outputs) to (signals, controller inputs).

        It is a `DelaySystem` if the network has delays, and a `StateSpace` otherwise.
        """
        if not network.controller_fields:
            raise InputError(f'the network has no place for a controller. Put "{CONTROLLER}" in a path.')
        return self.system(network)

    def system(self, network: Network) -> StateSpace | DelaySystem:
        """`plant`, for a network with or without a place for a controller."""
        system, xp = network.system, array_module(self, network)
        n, width = system.states, 2 * network.controller_fields
        inputs = network.without_lines(network.inputs[: len(network.inputs) - width // 2])
        outputs = network.without_lines(network.outputs[: len(network.outputs) - width // 2])
        signals = [find(mode, network.modes, "mode") for mode in self.modes]
        signals += [
            n // 2 + network.outputs.index(outputs[find(name, outputs, "output")]) for name in self.outputs
        ]
        watched = np.eye(n + system.outputs)[quadratures(signals)]
        if self.direction is not None:
            watched = xp.kron(np.eye(len(signals)), xp.asarray(self.direction)[None]) @ watched
        rows = xp.vstack([watched, np.eye(n + system.outputs)[n + system.outputs - width :]])
        columns = network.noise_columns()
        if self.sources is not None:
            driven = quadratures(
                [network.inputs.index(inputs[find(name, inputs, "input")]) for name in self.sources]
            )
            columns = np.eye(system.inputs)[:, [*driven, *range(-width, 0)]]
        return network.observed(rows, columns)

    def output_weight(self, norm: str) -> StateSpace | None:
        """`weight` on each signal, scaled where that makes vacuum noise cost 1."""
        weight = self.weight
        if self.direction is None:
            count = 2 * (len(self.modes) + len(self.outputs))
            return None if weight is None else concatenate(*[weight] * count)
        if norm != "h2":
            return weight
        if weight is None or (is_concrete(weight) and np.asarray(weight.D).any()):
            raise InputError(
                "noise is white, so its H2 cost is infinite unless the weight falls off at high frequency. "
                "Give a low-pass or band-pass weight."
            )
        # A traced weight may be normalised at every step of a search, so it takes the inner-loop form.
        return weight * (1 / h2_norm(weight) if is_concrete(weight) else h2_squared(weight) ** -0.5)

    def meaning(self, norm: str) -> str:
        """What the cost is, in words."""
        signals = ", ".join(self.modes + self.outputs)
        weighted = "" if self.weight is None else "weighted "
        if self.sources is not None:
            size = "squared H2 norm" if norm == "h2" else "peak gain"
            return f"the {weighted}{size} from {', '.join(self.sources)} to {signals}"
        if norm != "h2":
            return f"the peak of the {weighted}amplitude spectrum of the noise in {signals}"
        if self.modes:
            return f"4⟨n⟩ + 2 of {signals}" + (", summed" if len(self.modes) > 1 else "")
        return f"the noise power in one quadrature of {signals}, averaged over the band; vacuum gives 1"


def occupation(mode: str | Sequence[str]) -> Goal:
    """Cool one mode, or several. The H2 cost is the sum of ⟨q² + p²⟩ = 4⟨n⟩ + 2 over them."""
    return Goal(modes=_as_names("mode", mode))


def quadrature_noise(output: str, weight: StateSpace | None = None, *, angle: ArrayLike = 0.0) -> Goal:
    """Quieten the quadrature q cos(angle) + p sin(angle) of an output, in the band that `weight` passes.

    The H2 cost is the noise spectrum averaged over frequency with weight |W|², so vacuum costs 1.
    """
    if not isinstance(output, str):
        raise InputError(f"output must be one name, not {quote(output)}.")
    turn = phasor("angle", angle)
    direction = jax.device_put(array_module(turn).stack([turn.real, turn.imag]))
    return Goal(outputs=(output,), direction=direction, weight=weight)


def transfer(
    input: str | Sequence[str], output: str | Sequence[str], weight: StateSpace | None = None
) -> Goal:
    """Block the transfer from an input to an output, or between several, in both quadratures."""
    return Goal(outputs=_as_names("output", output), sources=_as_names("input", input), weight=weight)


def _as_names(what: str, names: str | Sequence[str]) -> tuple[str, ...]:
    if isinstance(names, str):
        return (names,)
    if not isinstance(names, Sequence) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} must be a name or a list of names, not {quote(names)}.")
    return tuple(names)
