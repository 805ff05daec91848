"""Where the gain of a system crosses a level.

A level is a singular value of G(iω) exactly when iω is an eigenvalue of a Hamiltonian matrix.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from qjax.linalg import solve
from qjax.linalg.basics import adjoint, largest
from qjax.linalg.spectrum import eigenvalues
from qjax.systems.response.grid import Frequencies
from qjax.systems.statespace import StateSpace, block


@jax.jit
def crossings(G: StateSpace, level: Float[Array, ""]) -> tuple[Bool[Array, ""], Frequencies]:
    """Whether the gain certainly never meets `level`, and a frequency between each two crossings."""
    spectrum = eigenvalues(_hamiltonian(G, level))
    return _clear_of_axis(spectrum), _midpoints(G, spectrum)


def _midpoints(G: StateSpace, spectrum: Complex[Array, " 2*n"]) -> Frequencies:
    """Every eigenvalue counts as a crossing, so none can be missed."""
    ends = jnp.pad(jnp.sort(spectrum.imag), 1, mode="edge")
    ends = ends if jnp.iscomplexobj(G.A) else ends[G.states :]
    low, high = ends[:-1], ends[1:]
    return jnp.where(low * high > 0, jnp.sign(low) * jnp.sqrt(low * high), (low + high) / 2)


def _hamiltonian(G: StateSpace, level: Array) -> Array:
    B, C, D = G.B / jnp.sqrt(level), G.C / jnp.sqrt(level), G.D / level
    worst_input = solve(jnp.eye(G.inputs) - adjoint(D) @ D, block([[adjoint(D) @ C, adjoint(B)]]))
    free = block([[G.A, jnp.zeros_like(G.A)], [-adjoint(C) @ C, -adjoint(G.A)]])
    return free + block([[B], [-adjoint(C) @ D]]) @ worst_input


def _clear_of_axis(spectrum: Complex[Array, " 2*n"]) -> Bool[Array, ""]:
    """Eigenvalues off the axis come in mirrored pairs, and their mismatch measures the rounding error."""
    mismatch = jnp.abs(spectrum[:, None] + spectrum.conj()).min(axis=1)
    return jnp.all(jnp.abs(spectrum.real) > 100 * mismatch + 1e-10 * largest(spectrum))
