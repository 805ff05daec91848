"""The frequency response: its checks and the choice of kernel."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float

from qjax._checks import InputError
from qjax.linalg.inputs import as_numbers, require_finite
from qjax.systems.response.grid import COMPLEX_BYTES, Frequencies, Response, in_chunks
from qjax.systems.response.modal import modal_response
from qjax.systems.response.modes import Modes
from qjax.systems.response.resolvent import FEWEST_FREQUENCIES_FOR_SCHUR, lu_response
from qjax.systems.scaling import balance
from qjax.systems.statespace import StateSpace, require_system

# The size of the largest work array for one system. A few such arrays are alive at once.
CHUNK_BYTES = 2**23
ACCELERATOR_CHUNK_BYTES = 2**28
MAX_RESULT_BYTES = 2**35
# Stands in for infinity. Its square overflows, so the terms of all poles come out as exactly zero.
HIGHEST_FREQUENCY = 1e200


def frequency_response(
    system: StateSpace, omega: Float[ArrayLike, " frequencies"]
) -> Complex[Array, "frequencies outputs inputs"]:
    """G(iω) = C (iωI - A)⁻¹ B + D at each angular frequency ω.

    A may be unstable, defective or badly scaled. Frequencies may be negative or infinite; one that hits a
    pole gives non-finite or huge entries. There are derivatives of every order in the system and in ω,
    at repeated poles too. A long grid is taken in chunks, so the work arrays do not grow with it.
    """
    require_system("system", system)
    grid = as_numbers("omega", omega)
    if grid.ndim > 1 or jnp.iscomplexobj(grid):
        raise InputError(
            f"omega must be a list of real frequencies, but it is {grid.dtype} with shape {grid.shape}."
        )
    if (size := COMPLEX_BYTES * grid.size * system.D.size) > MAX_RESULT_BYTES:
        raise InputError(
            f"The response at {grid.size} frequencies would fill {size / 2**30:.0f} GiB, and the limit is "
            f"{MAX_RESULT_BYTES // 2**30} GiB. Use fewer frequencies or fewer channels."
        )
    require_finite(system=system)
    return _frequency_response(system, grid.reshape(-1))


@jax.jit
def _frequency_response(system: StateSpace, omega: Frequencies) -> Response:
    system = balance(system)
    omega = jnp.clip(omega, -HIGHEST_FREQUENCY, HIGHEST_FREQUENCY)
    if omega.size < FEWEST_FREQUENCIES_FOR_SCHUR or system.B.size == 0 or system.C.size == 0:
        return response_by_solves(system, omega)
    return lax.platform_dependent(system, omega, cpu=_response_by_modes, default=response_by_solves)


def _response_by_modes(system: StateSpace, omega: Frequencies) -> Response:
    modes = Modes.of(system.A)
    entries = max(system.states, system.D.size)
    return in_chunks(lambda chunk: modal_response(system, chunk, modes), omega, entries, CHUNK_BYTES)


def response_by_solves(system: StateSpace, omega: Frequencies) -> Response:
    """The path for accelerators, where an eigendecomposition would run on the host."""
    infinite = jnp.abs(omega) >= HIGHEST_FREQUENCY
    # Any moderate stand-in will do, unless it is a pole. All poles lie within this bound.
    omega = jnp.where(infinite, 2 * jnp.abs(lax.stop_gradient(system.A)).sum() + 1, omega)
    entries = system.A.size + system.B.size
    response = in_chunks(lambda chunk: lu_response(system, chunk), omega, entries, ACCELERATOR_CHUNK_BYTES)
    return jnp.where(infinite[:, None, None], system.D, response)
