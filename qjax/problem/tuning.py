"""The values of a set-up that are free to choose, as unconstrained variables."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from qjax._checks import InputError, is_concrete
from qjax._names import quote, suggest

Values = dict[str, Any]
Scale = Literal["linear", "log", "root", "phase"]

DECADE = 10.0  # a range that spans this ratio is searched in its logarithm
ON_BOUND = 1e-7  # of the range; a descent that ends on a bound gets far closer
INSET = 1e-7  # of the range: on a bound the fold has no slope, so a start keeps this far inside
# Variables for each radian of a knob's position. A first step then moves a hundredth of a range, where a
# longer one would jump over a resonance that the start had landed beside.
GEARING = 10.0


class Knob(eqx.Module):
    """One value between `low` and `high`, as a smooth function of a position that may be anything.

    The position folds back at each bound, so an optimum there is an ordinary stationary point. A "phase"
    wraps instead. A "root" knob starts at zero, where rates and shares enter by their square roots; it is
    the square of a sine, so those are smooth too.
    """

    low: Float[Array, ""]
    high: Float[Array, ""]
    scale: Scale = eqx.field(static=True)

    def value(self, position: Array) -> Float[Array, ""]:
        if self.scale == "phase":
            return self.low + jnp.mod(position - self.low, math.tau)
        share = (1 + jnp.sin(position)) / 2
        if self.scale == "log":
            return self.low * (self.high / self.low) ** share
        share = jnp.sin(np.pi / 2 * share) ** 2 if self.scale == "root" else share
        return self.low + (self.high - self.low) * share

    def position(self, value: Array) -> Float[Array, ""]:
        """Of the nearest value that is inside the bounds."""
        if self.scale == "phase":
            return jnp.asarray(value)
        share = jnp.clip(self._share(value), INSET, 1 - INSET)
        return jnp.arcsin(
            2 * (2 / np.pi * jnp.arcsin(jnp.sqrt(share)) if self.scale == "root" else share) - 1
        )

    def draw(self, uniform: Array) -> Float[Array, ""]:
        """A position. Those of a "root" knob reach over the decades: a quarter lie below 1% of `high`."""
        if self.scale == "phase":
            return self.low + math.tau * uniform
        return jnp.arcsin(2 * (uniform**2 if self.scale == "root" else uniform) - 1)

    def bound(self, value: Array) -> Int[Array, ""]:
        """-1 on the lower bound, 1 on the upper, and 0 between."""
        share = self._share(value)
        return (self.scale != "phase") * ((share > 1 - ON_BOUND).astype(int) - (share < ON_BOUND).astype(int))

    def snapped(self, value: Array) -> Float[Array, ""]:
        """`value`, or the bound itself if it lies on one."""
        return jnp.select([self.bound(value) < 0, self.bound(value) > 0], [self.low, self.high], value)

    def _share(self, value: Array) -> Array:
        value = jnp.clip(value, self.low, self.high)
        if self.scale == "log":
            return jnp.log(value / self.low) / jnp.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def knob(low: Any, high: Any, is_phase: bool | None = None) -> Knob:
    """A phase wraps if its range is a turn or more. By default, a range of exactly 2π makes it a phase."""
    if not is_concrete((low, high)):
        raise InputError("bounds decide how a value is searched, so they cannot be traced. Give numbers.")
    try:
        low, high = float(low), float(high)
    except (TypeError, ValueError):
        raise InputError(f"bounds must be two real numbers, not {quote(low)} and {quote(high)}.") from None
    if not -math.inf < low < high < math.inf:
        raise InputError(
            f"the bounds must be finite, with the lower one first, but they are {low:g} and {high:g}. "
            + ("Swap them." if low > high else "To hold a value fixed, do not tune it.")
        )
    whole_turn = math.isclose(high - low, math.tau, rel_tol=1e-9)
    scale: Scale = "root" if low == 0 else "linear"
    if whole_turn if is_phase is None else is_phase and (whole_turn or high - low > math.tau):
        scale = "phase"
    elif low * high > 0 and max(high / low, low / high) >= DECADE:
        scale = "log"
    return Knob(np.float64(low), np.float64(high), scale)  # type: ignore[arg-type]


class Tuning(eqx.Module):
    """`build(values)` is the problem at a value for each of the `knobs`. The set-up's `own` are one start.

    `build` is a pytree, so set-ups that differ only in their numbers share their compiled code.
    """

    build: Callable[[Values], Any]
    knobs: dict[str, Knob]
    own: Values

    def __check_init__(self) -> None:
        for name in self.own.keys() - self.knobs.keys():
            raise InputError(f"{quote(name)} has a value but no bounds. {suggest(str(name), self.knobs)}")

    def values(self, positions: Float[Array, " knobs"]) -> Values:
        pairs = zip(sorted(self.knobs), positions / GEARING, strict=True)
        return {name: self.knobs[name].value(position) for name, position in pairs}

    def positions(self, values: Mapping[str, Any]) -> Float[Array, " knobs"]:
        return GEARING * jnp.stack([self.knobs[name].position(values[name]) for name in sorted(self.knobs)])

    def draw(self, uniform: Float[Array, " knobs"]) -> Float[Array, " knobs"]:
        return GEARING * jnp.stack(
            [self.knobs[name].draw(u) for name, u in zip(sorted(self.knobs), uniform, strict=True)]
        )

    def snapped(self, values: Values) -> Values:
        return {name: self.knobs[name].snapped(value) for name, value in values.items()}

    def bounds_reached(self, values: Values) -> dict[str, Int[Array, ""]]:
        return {name: self.knobs[name].bound(value) for name, value in values.items()}


def middle(of: Knob) -> float:
    low, high = float(of.low), float(of.high)
    return math.copysign(math.sqrt(low * high), low) if of.scale == "log" else (low + high) / 2
