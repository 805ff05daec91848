"""Linear quantum systems: oscillators, physical realizability, components, networks and hardware."""

from qjax.quantum.closed_loop import closed_loop_parameters
from qjax.quantum.components.couplings import coupling, optomechanical_coupling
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
from qjax.quantum.conventions import from_annihilation, from_qqpp, to_annihilation, to_qqpp
from qjax.quantum.goals.entanglement import epr, log_negativity, purity
from qjax.quantum.goals.goal import Goal, occupation, quadrature_noise, transfer, variance
from qjax.quantum.goals.matching import match
from qjax.quantum.goals.sensing import force_noise
from qjax.quantum.goals.term import Term
from qjax.quantum.goals.weights import band_pass, high_pass, low_pass
from qjax.quantum.network import Network
from qjax.quantum.networks.analysis import covariance, noise_spectrum, occupations
from qjax.quantum.networks.description import Description, describe
from qjax.quantum.networks.paths import connect
from qjax.quantum.networks.wiring import concatenate, feedback, series
from qjax.quantum.oscillator import oscillator, oscillator_parameters
from qjax.quantum.realizability import Realizability, check_realizable, check_realizable_response
from qjax.quantum.realization.master_equation import to_qutip
from qjax.quantum.realization.parts import Hardware, hardware

__all__ = [
    "Description",
    "Goal",
    "Hardware",
    "Network",
    "Realizability",
    "Term",
    "band_pass",
    "beam_splitter",
    "cavity",
    "check_realizable",
    "check_realizable_response",
    "closed_loop_parameters",
    "concatenate",
    "connect",
    "coupling",
    "covariance",
    "degenerate_amplifier",
    "delay",
    "describe",
    "epr",
    "feedback",
    "force_noise",
    "from_annihilation",
    "from_qqpp",
    "hardware",
    "high_pass",
    "log_negativity",
    "loss",
    "low_pass",
    "match",
    "mechanical_mode",
    "noise_spectrum",
    "nondegenerate_amplifier",
    "occupation",
    "occupations",
    "optomechanical_coupling",
    "oscillator",
    "oscillator_parameters",
    "phase_shifter",
    "purity",
    "quadrature_noise",
    "series",
    "slh",
    "squeezed_bath",
    "thermal_bath",
    "to_annihilation",
    "to_qqpp",
    "to_qutip",
    "transfer",
    "variance",
]
