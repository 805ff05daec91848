"""A linear system with some of its outputs fed back to its inputs through pure delays."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float

from qjax._checks import InputError, is_concrete
from qjax._display import Shown
from qjax.linalg.inputs import as_numbers, on_device
from qjax.systems.delays.pade import pade_matrices
from qjax.systems.delays.pencil import Pencil
from qjax.systems.interconnect import concatenate, lft
from qjax.systems.statespace import StateSpace, require_system

FREQUENCIES_AT_ONCE = 1024  # bounds the work arrays of a long grid


class DelaySystem(Shown):
    """`system`, whose first d outputs return to its first d inputs through exp(−s times[i]).

    Each time belongs to one scalar channel, so a delayed beam of light has two that are equal. The other
    channels are free: they are the `inputs` and `outputs` of the whole.
    """

    system: StateSpace
    times: Float[Array, " d"]

    def __init__(self, system: StateSpace, times: Float[ArrayLike, " d"] | list[Any]) -> None:
        require_system("system", system)
        values = as_numbers("times", times)
        if np.iscomplexobj(system.D) or np.iscomplexobj(values):
            raise InputError("A system with delays must have real matrices and real times.")
        if values.ndim != 1 or not 0 < values.size <= min(system.inputs, system.outputs):
            raise InputError(
                f"times must list one time for each delayed channel, from 1 to "
                f"{min(system.inputs, system.outputs)} of them, but it has shape {values.shape}."
            )
        if is_concrete(values) and not all(0 <= time < np.inf for time in np.asarray(values)):
            raise InputError(f"A delay must be finite and not negative, but the times are {values}.")
        self.system = system
        (self.times,) = on_device(values)

    @property
    def channels(self) -> int:
        """d, the number of delayed channels."""
        return self.times.shape[-1]

    @property
    def inputs(self) -> int:
        return self.system.inputs - self.channels

    @property
    def outputs(self) -> int:
        return self.system.outputs - self.channels

    def response(self, omega: Float[ArrayLike, " w"]) -> Complex[Array, "w outputs inputs"]:
        """G(iω) at finite angular frequencies, with the true exp(−iωτ)."""
        grid = as_numbers("omega", omega)
        if grid.ndim > 1 or np.iscomplexobj(grid):
            raise InputError(
                f"omega must be a list of real frequencies, but it is {grid.dtype} with shape {grid.shape}."
            )
        return _response(self, grid.reshape(-1))

    def model(self, order: int) -> StateSpace:
        """The system with each delay replaced by its diagonal Padé approximant, which is all-pass.

        The states are those of `system`, then `order` groups with one state for each channel. Two adjacent
        channels of equal time thus make a passive, realizable system with Θ = J.

        A time of zero is a plain wire, and has no derivative. It adds no states if the times are concrete,
        and idle stable ones if they are traced.
        """
        xp = np if is_concrete(self) else jnp
        G, d = self.system, self.channels
        A, B, C, D = (xp.asarray(matrix) for matrix in (G.A, G.B, G.C, G.D))
        a, b, c, through = _delay_lines(self.times, order, idle_rate=xp.abs(A).sum())
        n, k = len(A), len(a)
        # What enters and what leaves the lines, as linear maps of (state, lines' state, free input).
        entering = xp.hstack([C[:d], D[:d, :d] @ c, D[:d, d:]])
        try:
            entering = xp.linalg.solve(np.eye(d) - D[:d, :d] @ through, entering)
        except np.linalg.LinAlgError:
            raise InputError(
                "The model is ill-posed: a signal returns to itself through a delay with a gain of 1. "
                "Add a loss to that ring."
            ) from None
        leaving = through @ entering + xp.pad(c, ((0, 0), (n, self.inputs)))
        own = xp.hstack([A, np.zeros((n, k)), B[:, d:]]) + B[:, :d] @ leaving
        rates = xp.vstack([own, b @ entering + xp.pad(a, ((0, 0), (n, self.inputs)))])
        outputs = xp.hstack([C[d:], np.zeros((self.outputs, k)), D[d:, d:]]) + D[d:, :d] @ leaving
        return StateSpace(rates[:, : n + k], rates[:, n + k :], outputs[:, : n + k], outputs[:, n + k :])

    def close(self, controller: StateSpace) -> "DelaySystem":
        """The loop in which `controller` reads the last outputs and drives the last inputs, as in `lft`."""
        require_system("controller", controller)
        if controller.inputs > self.outputs or controller.outputs > self.inputs:
            raise InputError(
                f"The controller reads {controller.inputs} signals and drives {controller.outputs}, but only "
                f"{self.outputs} outputs and {self.inputs} inputs are free."
            )
        return DelaySystem(lft(self.system, controller), self.times)

    def weighted(
        self, input_weight: StateSpace | None = None, output_weight: StateSpace | None = None
    ) -> "DelaySystem":
        """W_out G W_in. A weight with too few channels acts on the first free ones, and passes the rest."""
        system = self.system
        if input_weight is not None:
            system = system @ self._padded("input", input_weight, input_weight.outputs, self.inputs)
        if output_weight is not None:
            system = self._padded("output", output_weight, output_weight.inputs, self.outputs) @ system
        return DelaySystem(system, self.times)

    def _padded(self, side: str, weight: StateSpace, width: int, free: int) -> StateSpace:
        if width > free:
            raise InputError(f"The {side} weight acts on {width} channels, but only {free} {side}s are free.")
        before, after = (StateSpace.static(np.eye(count)) for count in (self.channels, free - width))
        return concatenate(before, weight, after)


def _delay_lines(times: Array, order: int, idle_rate: Any) -> tuple[Any, Any, Any, Any]:
    """(A, B, C, D) of the channels' Padé approximants, side by side."""
    xp = np if is_concrete(times) else jnp
    A, B, C, D = pade_matrices(order)
    delays = xp.asarray(times) != 0
    lengths = xp.where(delays, xp.asarray(times), 1.0)
    rates = xp.diag(xp.where(delays, 1 / lengths, 0.0))
    roots = xp.diag(xp.where(delays, 1 / xp.sqrt(lengths), 0.0))
    a, b, c = xp.kron(A, rates), xp.kron(B, roots), xp.kron(C, roots)
    through, moving = xp.diag(xp.where(delays, D[0, 0], 1.0)), xp.tile(delays, order)
    if xp is np:
        return a[moving][:, moving], b[moving], c[:, moving], through
    # As fast as any other state, so that the idle ones never decide the slowest decay.
    idle = lax.stop_gradient(idle_rate + rates.max())
    return a - xp.diag(xp.where(moving, 0.0, xp.where(idle > 0, idle, 1.0))), b, c, through


@jax.jit
def _response(G: DelaySystem, omega: Array) -> Array:
    pencil = Pencil.of(G.system, G.times)
    return lax.map(lambda w: pencil.response(1j * w / pencil.unit), omega, batch_size=FREQUENCIES_AT_ONCE)
