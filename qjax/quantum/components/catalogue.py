"""The components by the names that problem files and parts lists give them."""

from collections.abc import Callable

from qjax.quantum.components.couplings import Coupling, coupling, optomechanical_coupling
from qjax.quantum.components.delay_line import delay
from qjax.quantum.components.resonators import (
    cavity,
    degenerate_amplifier,
    mechanical_mode,
    nondegenerate_amplifier,
)
from qjax.quantum.components.scattering import (
    beam_splitter,
    loss,
    phase_shifter,
    slh,
    squeezed_bath,
    thermal_bath,
)
from qjax.quantum.network import Network

COMPONENTS: dict[str, Callable[..., Network | Coupling]] = {
    "beam_splitter": beam_splitter,
    "cavity": cavity,
    "coupling": coupling,
    "degenerate_amplifier": degenerate_amplifier,
    "delay": delay,
    "loss": loss,
    "mechanical_mode": mechanical_mode,
    "nondegenerate_amplifier": nondegenerate_amplifier,
    "optomechanical_coupling": optomechanical_coupling,
    "phase_shifter": phase_shifter,
    "slh": slh,
    "squeezed_bath": squeezed_bath,
    "thermal_bath": thermal_bath,
}
