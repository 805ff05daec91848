"""A realizable system whose ports and modes have names."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from qjax._checks import InputError
from qjax._display import Shown, has_values
from qjax._names import quote
from qjax.quantum.conventions import complex_form
from qjax.quantum.drawing.origin import HasOrigin, network_svg, origin_of, with_origin
from qjax.quantum.oscillator import oscillator_parameters, require_quadrature_system
from qjax.quantum.values import array_module
from qjax.systems import StateSpace, lft
from qjax.systems.delays import DelaySystem

CONTROLLER = "controller"


class SLH(NamedTuple):
    """Scattering S, coupling L a + L_conjugate a†, and Hamiltonian a†H a + ½(a†H_conjugate a† + h.c.)."""

    S: Complex[Array, "fields fields"]
    L: Complex[Array, "fields modes"]
    H: Complex[Array, "modes modes"]
    L_conjugate: Complex[Array, "fields modes"]
    H_conjugate: Complex[Array, "modes modes"]


class Network(Shown, HasOrigin):
    """A component, or several joined: a realizable system with a name for each field and mode.

    Args:
        system: the dynamics, in quadratures with Θ = J. Any delay lines are cut open in it.
        inputs, outputs, modes: one name for each pair of quadratures; "1", "2", ... by default.
        noise: a factor N of the inputs' spectral density N Nᵀ; by default the identity, which is vacuum.
        sealed_inputs, sealed_outputs: the ports that belong to the environment and take no connection.
        controller_fields: how many of the last inputs and outputs are left for a controller.
        delays: times by the name of a sealed port, whose output returns to its input that much later.
    """

    system: StateSpace
    noise: Float[Array, "inputs inputs"]
    inputs: tuple[str, ...] = eqx.field(static=True)
    outputs: tuple[str, ...] = eqx.field(static=True)
    modes: tuple[str, ...] = eqx.field(static=True)
    sealed_inputs: tuple[str, ...] = eqx.field(static=True)
    sealed_outputs: tuple[str, ...] = eqx.field(static=True)
    controller_fields: int = eqx.field(static=True)
    delays: dict[str, Float[Array, ""]]

    def __init__(
        self,
        system: StateSpace,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        modes: Sequence[str] | None = None,
        *,
        noise: Float[ArrayLike, "inputs inputs"] | None = None,
        sealed_inputs: Sequence[str] = (),
        sealed_outputs: Sequence[str] = (),
        controller_fields: int = 0,
        delays: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        require_quadrature_system(system)
        self.system = system
        self.inputs = _names("inputs", inputs, system.inputs // 2)
        self.outputs = _names("outputs", outputs, system.outputs // 2)
        self.modes = _names("modes", modes, system.states // 2)
        noise = np.eye(system.inputs) if noise is None else noise
        self.noise = jax.device_put(array_module(noise).asarray(noise, float))
        if self.noise.shape != (system.inputs,) * 2:
            raise InputError(f"noise must have shape {(system.inputs,) * 2}, not {self.noise.shape}.")
        self.sealed_inputs, self.sealed_outputs = tuple(sealed_inputs), tuple(sealed_outputs)
        self.controller_fields = controller_fields
        self.delays = {name: jax.device_put(time) for name, time in (delays or {}).items()}
        for name in self.delays:
            if name not in self.sealed_inputs or name not in self.sealed_outputs:
                raise InputError(f"the delay {quote(name)} must name a sealed input and a sealed output.")

    @property
    def open_inputs(self) -> tuple[str, ...]:
        return tuple(name for name in self.inputs if name not in self.sealed_inputs)

    @property
    def open_outputs(self) -> tuple[str, ...]:
        return tuple(name for name in self.outputs if name not in self.sealed_outputs)

    def without_lines(self, ports: Sequence[str]) -> tuple[str, ...]:
        """`ports`, less the ends of delay lines, which no noise enters and no detector sees."""
        return tuple(name for name in ports if name not in self.delays)

    def observed(self, rows: ArrayLike, columns: ArrayLike) -> StateSpace | DelaySystem:
        """The system from v to `rows` (states, outputs), when the inputs are `columns` v.

        It is a `DelaySystem` if the network has delays. Neither matrix should touch the ends of their lines.
        """
        system, xp, lines = self.system, array_module(self, rows, columns), sorted(self.delays)
        n = system.states
        if lines:
            entrances = n + quadratures([self.outputs.index(name) for name in lines])
            exits = quadratures([self.inputs.index(name) for name in lines])
            rows = xp.vstack([np.eye(n + system.outputs)[entrances], rows])
            columns = xp.hstack([np.eye(system.inputs)[:, exits], columns])
        B, C, D = (xp.asarray(matrix) for matrix in (system.B, system.C, system.D))
        C, D = xp.vstack([np.eye(n), C]), xp.vstack([np.zeros((n, system.inputs)), D])
        seen = StateSpace(system.A, B @ columns, rows @ C, rows @ D @ columns)
        return DelaySystem(seen, [self.delays[name] for name in lines for _ in "qp"]) if lines else seen

    def noise_columns(self) -> Float[ArrayLike, "inputs sources"]:
        """`noise`, less the columns of delay lines."""
        noise = array_module(self.noise).asarray(self.noise)
        if not self.delays:
            return noise
        return noise[:, quadratures([self.inputs.index(name) for name in self.without_lines(self.inputs)])]

    def close(self, controller: StateSpace | None = None) -> "Network":
        """The closed loop with `controller`, or with plain wires in its place.

        The controller's modes are named "controller.1", "controller.2", ...
        """
        fields = self.controller_fields
        if not fields:
            raise InputError(f'The network has no place for a controller. Put "{CONTROLLER}" in a path.')
        controller = StateSpace.static(np.eye(2 * fields)) if controller is None else controller
        require_quadrature_system(controller)
        if controller.D.shape != (2 * fields, 2 * fields):
            raise InputError(
                f"The network needs a controller with {2 * fields} inputs and outputs, not one with "
                f"{controller.inputs} and {controller.outputs}."
            )
        closed = Network(
            lft(self.system, controller),
            self.inputs[:-fields],
            self.outputs[:-fields],
            self.modes + tuple(f"{CONTROLLER}.{mode + 1}" for mode in range(controller.states // 2)),
            noise=array_module(self.noise).asarray(self.noise)[: -2 * fields, : -2 * fields],
            sealed_inputs=self.sealed_inputs,
            sealed_outputs=self.sealed_outputs,
            delays=self.delays,
        )
        return with_origin(closed, origin_of(self))

    def slh(self) -> SLH:
        """The network's (S, L, H), in the form that `qjax.quantum.slh` takes."""
        if self.delays:
            raise InputError("A network with a delay has infinitely many modes, so it has no (S, L, H).")
        D, _, R = oscillator_parameters(self.system)
        (L, L_conjugate), (H, H_conjugate) = complex_form(self.system.C), complex_form(2 * R)
        return SLH(*jax.device_put((complex_form(D)[0], L, H, L_conjugate, H_conjugate)))

    def _repr_svg_(self) -> str:
        return network_svg(self)

    def __repr__(self) -> str:
        inputs, outputs = self.without_lines(self.inputs), self.without_lines(self.outputs)
        groups = {"modes": self.modes, "inputs": inputs, "outputs": outputs}
        if self.delays:
            groups["delays"] = tuple(_delay_in_words(*entry) for entry in sorted(self.delays.items()))
        return "\n".join(
            ["Network", *(f"  {key:8} {', '.join(names) or '-'}" for key, names in groups.items())]
        )


def quadratures(positions: Sequence[int]) -> np.ndarray:
    """The rows that hold q and p of the fields or modes at `positions`."""
    return (2 * np.array(positions, int)[:, None] + np.arange(2)).ravel()


def _delay_in_words(port: str, time: Array) -> str:
    name = port.removesuffix(".line")
    return f"{name} ({float(time):.6g})" if has_values(time) and not time.ndim else name


def _names(what: str, names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(str(position + 1) for position in range(count))
    if isinstance(names, str) or len(names) != count or not all(isinstance(n, str) and n for n in names):
        raise InputError(f"{what} must be a list of {count} names, not {quote(names)}.")
    if len(set(names)) < count:
        twice = next(name for name in names if list(names).count(name) > 1)
        raise InputError(f"two {what} are named {quote(twice)}. Give each its own name.")
    return tuple(names)
