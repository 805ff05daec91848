"""Hamiltonian terms between the modes of different components."""

from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from qjax._checks import InputError
from qjax._display import Shown
from qjax._names import find, quote
from qjax.quantum.conventions import real_form
from qjax.quantum.drawing.origin import HasOrigin, remembered
from qjax.quantum.network import Network, quadratures
from qjax.quantum.values import array_module, phasor, real
from qjax.systems import StateSpace


class Coupling(Shown, HasOrigin):
    """A direct interaction between two named modes. Pass it to `connect` among the components."""

    drift: Float[Array, "4 4"]
    modes: tuple[str, ...] = eqx.field(static=True)

    def applied_to(self, network: Network) -> Network:
        positions = [find(mode, network.modes, "mode") for mode in self.modes]
        if positions[0] == positions[1]:
            raise InputError(f"a coupling joins two different modes, not {quote(self.modes[0])} to itself.")
        xp, system = array_module(self, network), network.system
        pick = np.eye(system.states)[quadratures(positions)]
        A = xp.asarray(system.A) + pick.T @ xp.asarray(self.drift) @ pick
        return eqx.tree_at(lambda n: n.system, network, StateSpace(A, system.B, system.C, system.D))


@remembered
def coupling(
    modes: Sequence[str],
    rate: ArrayLike = 0.0,
    *,
    phase: ArrayLike = 0.0,
    pump: ArrayLike = 0.0,
    pump_phase: ArrayLike = 0.0,
) -> Coupling:
    """H = g e^{iφ} a†b + iε e^{iψ} a†b† + h.c. between `modes` (a, b).

    Args:
        modes: the two modes' names.
        rate, phase: g and φ, which exchange quanta. The normal modes split by 2g.
        pump, pump_phase: ε and ψ, which create quanta in pairs.
    """
    if isinstance(modes, str) or len(modes) != 2:
        raise InputError(f'modes must name two modes, as in ["left", "right"], not {quote(modes)}.')
    exchange = real("rate", rate) * phasor("phase", phase)
    pairs = real("pump", pump) * phasor("pump_phase", pump_phase)
    drift = real_form([[0, -1j * exchange], [-1j * exchange.conj(), 0]], [[0, pairs], [pairs, 0]])
    return Coupling(jax.device_put(drift), tuple(modes))


@remembered
def optomechanical_coupling(modes: Sequence[str], rate: ArrayLike) -> Coupling:
    """Linearised radiation pressure, H = g (a + a†)(b + b†), with no rotating-wave approximation.

    `rate` is g, the single-photon coupling times the cavity's amplitude. A cavity whose detuning equals
    the mechanical frequency is driven on the red sideband, and cools.
    """
    return coupling(modes, rate, pump=rate, pump_phase=-np.pi / 2)
