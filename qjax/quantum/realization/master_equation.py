"""A network as a master equation in Fock space, for QuTiP."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from qjax._checks import InputError, is_concrete
from qjax._names import find, quote
from qjax.linalg import symplectic_form
from qjax.quantum.conventions import complex_form
from qjax.quantum.network import Network
from qjax.quantum.realizability import check_realizable
from qjax.systems import StateSpace

NEGLIGIBLE = 1e-13  # of the largest term of its kind: rounding, which would only fill a sparse matrix


def to_qutip(
    network: Network | StateSpace, levels: int | Mapping[str, int]
) -> tuple[Any, list[Any], dict[str, Any]]:
    """The Hamiltonian, the collapse operators, and each mode's annihilation operator by its name.

    They are QuTiP's `Qobj`, with ħ = 1 and the network's own unit of time, ready for `qutip.steadystate` or
    `qutip.mesolve`. A vacuum input gives one collapse operator, and a thermal one gives two.

    Args:
        network: with no delay, and closed if it had a place for a controller.
        levels: how many Fock states to keep of every mode, or of each by its name.
    """
    network = _closed(network)
    counts = _levels(levels, network.modes)
    try:
        import qutip
    except ImportError:
        raise InputError("to_qutip needs QuTiP. Install it with: pip install qutip") from None
    identities = [qutip.qeye(count) for count in counts]
    a = [
        qutip.tensor(*identities[:n], qutip.destroy(count), *identities[n + 1 :])
        for n, count in enumerate(counts)
    ]
    raised = [mode.dag() for mode in a]

    def combination(weights: np.ndarray, operators: list[Any]) -> Any:
        kept = np.flatnonzero(np.abs(weights) > NEGLIGIBLE * np.abs(weights).max())
        return sum((complex(weights[n]) * operators[n] for n in kept), 0 * a[0])

    # In normal order, which a truncation does not disturb.
    J, A = symplectic_form(network.system.states), np.asarray(network.system.A)
    exchange, pairs = complex_form((J.T @ A + A.T @ J) / 2)
    products = [left * right for left in raised for right in (*a, *raised)]
    half = combination(np.hstack([exchange, pairs]).ravel() / 2, products)
    collapses = [
        combination(np.r_[v[::2] - 1j * v[1::2], v[::2] + 1j * v[1::2]], a + raised) for v in _jumps(network)
    ]
    return half + half.dag(), collapses, dict(zip(network.modes, a, strict=True))


def _jumps(network: Network) -> list[np.ndarray]:
    """Vectors v, one for each collapse operator vᵀx, with Σ v v* = Mᵀ (N Nᵀ − iJ) M."""
    B, noise = np.asarray(network.system.B), np.asarray(network.noise)
    coupling = symplectic_form(len(B)).T @ B / 2  # Mᵀ
    density = noise @ noise.T - 1j * symplectic_form(len(noise))
    blocks = [slice(place, place + 2) for place in range(0, len(noise), 2)]
    if blocks and (density != scipy.linalg.block_diag(*(density[block, block] for block in blocks))).any():
        blocks = [slice(None)]  # the inputs are correlated
    jumps = []
    for block in blocks:
        rates, directions = np.linalg.eigh(density[block, block])
        if rates[0] < -(NEGLIGIBLE**0.5) * rates[-1]:
            raise InputError("An input has less noise than the uncertainty principle allows. Check `noise`.")
        kept = rates > NEGLIGIBLE * rates[-1]
        jumps += [v for v in (coupling[:, block] @ (directions[:, kept] * rates[kept] ** 0.5)).T if v.any()]
    return jumps


def _closed(network: Any) -> Network:
    network = network if isinstance(network, Network) else Network(network)
    if not is_concrete(network):
        raise InputError("to_qutip makes QuTiP's objects, so it cannot run under jit, vmap or grad.")
    if network.controller_fields:
        raise InputError("The network has a place for a controller. Pass network.close(controller).")
    if network.delays:
        raise InputError("A delay has a memory, so it has no master equation. Leave it out, or use a cavity.")
    if not network.modes:
        raise InputError("The network has no mode, so it has no state to evolve.")
    if not (checked := check_realizable(network.system)):
        raise InputError(f"Only a realizable system with Θ = J has a master equation. {checked}")
    return network


def _levels(levels: Any, modes: tuple[str, ...]) -> list[int]:
    given = levels if isinstance(levels, Mapping) else dict.fromkeys(modes, levels)
    counts = {find(name, modes, "mode"): count for name, count in given.items()}
    for place, mode in enumerate(modes):
        count = counts.get(place)
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 2:
            raise InputError(f"levels must give {quote(mode)} a whole number from 2 up, not {quote(count)}.")
    return [int(counts[place]) for place in range(len(modes))]
