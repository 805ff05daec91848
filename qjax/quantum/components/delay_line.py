"""A beam's time of flight."""

import numpy as np
from jaxtyping import ArrayLike

from qjax._checks import InputError, is_concrete
from qjax.quantum.drawing.origin import remembered
from qjax.quantum.network import Network
from qjax.quantum.values import non_negative, positive
from qjax.systems import StateSpace

SPEED_OF_LIGHT = 299_792_458.0  # m/s


@remembered
def delay(
    time: ArrayLike | None = None, *, length: ArrayLike | None = None, index: ArrayLike = 1.0
) -> Network:
    """b_out(t) = b_in(t − τ), on one port named "beam". The carrier's phase is left to `phase_shifter`.

    Args:
        time: τ, in the unit of time that the rates use.
        length, index: in its place, a length in metres and its group index. The rates must be in rad/s.
    """
    if (time is None) == (length is None):
        raise InputError("time or length must be given, and only one of them.")
    group_index = positive("index", index)
    if length is not None:
        time = non_negative("length", length) * group_index / SPEED_OF_LIGHT
    elif is_concrete(index) and group_index != 1:
        raise InputError("index turns a length into a time. Give length in place of time, or drop index.")
    # The beam leaves for the line by one sealed port, and comes back by the other.
    crossover = StateSpace.static(np.kron([[0, 1], [1, 0]], np.eye(2)))
    ports, line = ("beam", "line"), ("line",)
    times = {"line": non_negative("time", time)}
    return Network(crossover, ports, ports, sealed_inputs=line, sealed_outputs=line, delays=times)
