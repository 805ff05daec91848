"""Linear quantum systems: oscillators, physical realizability, components and networks."""

from qjax.quantum.oscillator import oscillator, oscillator_parameters
from qjax.quantum.realizability import Realizability, check_realizable, check_realizable_response

__all__ = [
    "Realizability",
    "check_realizable",
    "check_realizable_response",
    "oscillator",
    "oscillator_parameters",
]
