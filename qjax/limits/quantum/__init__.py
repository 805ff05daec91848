"""The quantum limit: the least cost of any linear controller. docs/quantum-limit.md derives it."""

from qjax.limits.quantum.api import quantum_limit
from qjax.limits.quantum.noise import quantum_spectrum
from qjax.limits.quantum.result import LimitStatus, QuantumLimit

__all__ = ["LimitStatus", "QuantumLimit", "quantum_limit", "quantum_spectrum"]
