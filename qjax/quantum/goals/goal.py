"""What a controller should make small, stated by the names of a network's ports and modes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError, is_concrete
from qjax._display import Shown
from qjax._names import find, quote
from qjax.quantum.network import CONTROLLER, Network, quadratures
from qjax.quantum.values import array_module, phasor
from qjax.systems import StateSpace, concatenate, h2_norm, h2_squared
from qjax.systems.delays import DelaySystem
from qjax.systems.foreign import refuse_foreign


class Goal(Shown):
    """Signals to keep small, as made by `occupation`, `quadrature_noise`, `transfer` and their like.

    Attributes:
        modes, outputs: the names of the signals.
        sources: the inputs that drive them at unit strength, or None for the noise of every input.
        direction: the one quadrature to keep of each signal, or None for both.
        weight: a filter with one input and one output, applied to each quadrature.
        weight_norm: its H2 norm, if that is already known.
    """

    modes: tuple[str, ...] = eqx.field(static=True, default=())
    outputs: tuple[str, ...] = eqx.field(static=True, default=())
    sources: tuple[str, ...] | None = eqx.field(static=True, default=None)
    direction: Float[Array, "2"] | None = None
    weight: StateSpace | None = None
    weight_norm: Float[Array, ""] | None = None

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
        return network.observed(self.rows(network), self.columns(network))

    def combination(self) -> Any:
        """The matrix from both quadratures of each mode and output to the signals; None keeps them all."""
        if self.direction is None:
            return None
        xp = array_module(self.direction)
        return xp.kron(np.eye(len(self.modes + self.outputs)), xp.asarray(self.direction)[None])

    def rows(self, network: Network) -> Any:
        """From the network's states and outputs to the signals and the controller's inputs."""
        n, width = network.system.states, 2 * network.controller_fields
        outputs, every = _free_ports(network, network.outputs), np.eye(n + network.system.outputs)
        signals = [find(mode, network.modes, "mode") for mode in self.modes]
        signals += [
            n // 2 + network.outputs.index(outputs[find(name, outputs, "output")]) for name in self.outputs
        ]
        watched, combination = every[quadratures(signals)], self.combination()
        watched = watched if combination is None else combination @ watched
        return array_module(watched).vstack([watched, every[len(every) - width :]])

    def columns(self, network: Network) -> Any:
        """From the noise or the sources, and the controller's outputs, to the network's inputs."""
        if self.sources is None:
            return network.noise_columns()
        return np.eye(network.system.inputs)[
            :, [*self.driven(network), *range(-2 * network.controller_fields, 0)]
        ]

    def driven(self, network: Network) -> np.ndarray:
        """The places of the sources' quadratures among the network's inputs."""
        inputs = _free_ports(network, network.inputs)
        return quadratures(
            [network.inputs.index(inputs[find(name, inputs, "input")]) for name in self.sources or ()]
        )

    def output_weight(self, norm: str) -> StateSpace | None:
        """`weight` on each signal, scaled where that makes vacuum noise cost 1."""
        count = len(self.modes + self.outputs) * (2 if self.direction is None else 1)
        if self.direction is not None and self.outputs and self.sources is None:
            return self.band_weight(norm, count)
        return _repeated(self.weight, count)

    def band_weight(self, norm: str, count: int) -> StateSpace | None:
        """`weight` on `count` signals. For H2 it has norm 1, so that the cost is a mean over its band."""
        weight = self.weight
        if norm != "h2":
            return _repeated(weight, count)
        if weight is None or (is_concrete(weight) and np.asarray(weight.D).any()):
            raise InputError(
                "noise is white, so its H2 cost is infinite unless the weight falls off at high frequency. "
                "Give a low-pass or band-pass weight."
            )
        return _repeated(weight * (1 / self.with_weight_norm().weight_norm), count)  # type: ignore[operator]

    def with_weight_norm(self) -> "Goal":
        """The goal with `weight_norm` found now, so that a search which rebuilds its problem need not."""
        if self.weight is None or self.weight_norm is not None:
            return self
        # A traced weight may be normalised at every step of a search, so it takes the inner-loop form.
        size = h2_norm(self.weight) if is_concrete(self.weight) else h2_squared(self.weight) ** 0.5
        return replace(self, weight_norm=size)

    def pieces(self) -> tuple["Goal", ...]:
        """Goals of one closed loop each, whose costs make up this one's."""
        return (self,)

    def objective(self, network: Network) -> Any:
        """The function of the closed loop that is the cost, if that is not a norm."""
        return None

    def meaning(self, norm: str) -> str:
        """What the cost is, in words."""
        signals = ", ".join(self.modes + self.outputs)
        weighted = "" if self.weight is None else "weighted "
        if self.sources is not None:
            size = "squared H2 norm" if norm == "h2" else "peak gain"
            part = "" if self.direction is None else "one quadrature of "
            return f"the {weighted}{size} from {', '.join(self.sources)} to {part}{signals}"
        if norm != "h2":
            return f"the peak of the {weighted}amplitude spectrum of the noise in {signals}"
        if self.modes and self.direction is not None:
            return f"the {weighted}variance of one quadrature of {signals}" + "; vacuum gives 1" * (
                not weighted
            )
        if self.modes:
            return f"4⟨n⟩ + 2 of {signals}" + (", summed" if len(self.modes) > 1 else "")
        return f"the noise power in one quadrature of {signals}, averaged over the band; vacuum gives 1"


def occupation(mode: str | Sequence[str]) -> Goal:
    """Cool one mode, or several. The H2 cost is the sum of ⟨q² + p²⟩ = 4⟨n⟩ + 2 over them."""
    return Goal(modes=as_names("mode", mode))


def quadrature_noise(output: str, weight: StateSpace | None = None, *, angle: ArrayLike = 0.0) -> Goal:
    """Quieten the quadrature q cos(angle) + p sin(angle) of an output, in the band that `weight` passes.

    The H2 cost is the noise spectrum averaged over frequency with weight |W|², so vacuum costs 1.
    """
    if not isinstance(output, str):
        raise InputError(f"output must be one name, not {quote(output)}.")
    return Goal(outputs=(output,), direction=quadrature_at(angle), weight=weight)


def variance(mode: str, *, angle: ArrayLike = 0.0) -> Goal:
    """Squeeze the quadrature q cos(angle) + p sin(angle) of a mode. The H2 cost is its variance."""
    if not isinstance(mode, str):
        raise InputError(f"mode must be one name, not {quote(mode)}.")
    return Goal(modes=(mode,), direction=quadrature_at(angle))


def transfer(
    input: str | Sequence[str],
    output: str | Sequence[str],
    weight: StateSpace | None = None,
    *,
    angle: ArrayLike | None = None,
) -> Goal:
    """Block the transfer from inputs to outputs: to both quadratures, or to the one at `angle`."""
    direction = None if angle is None else quadrature_at(angle)
    return Goal((), as_names("output", output), as_names("input", input), direction, weight)


def quadrature_at(angle: ArrayLike) -> Float[Array, "2"]:
    turn = phasor("angle", angle)
    return jax.device_put(array_module(turn).stack([turn.real, turn.imag]))


def _free_ports(network: Network, ports: tuple[str, ...]) -> tuple[str, ...]:
    return network.without_lines(ports[: len(ports) - network.controller_fields])


def _repeated(weight: StateSpace | None, count: int) -> StateSpace | None:
    return weight if weight is None or count == 1 else concatenate(*[weight] * count)


def as_names(what: str, names: str | Sequence[str]) -> tuple[str, ...]:
    if isinstance(names, str):
        return (names,)
    if not isinstance(names, Sequence) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} must be a name or a list of names, not {quote(names)}.")
    return tuple(names)
