"""Linear systems: interconnection, frequency response, norms and reduction. Nothing here is quantum."""

from qjax.systems.interconnect import concatenate, conjugate, hstack, inverse, lft, parallel, series, vstack
from qjax.systems.norms.h2 import h2_norm, h2_squared
from qjax.systems.norms.hinf import hinf_norm, hinf_peak
from qjax.systems.reduction import balanced_truncation
from qjax.systems.response.dispatch import frequency_response
from qjax.systems.response.resolvent import resolvent_response
from qjax.systems.scaling import balance
from qjax.systems.statespace import StateSpace

__all__ = [
    "StateSpace",
    "balance",
    "balanced_truncation",
    "concatenate",
    "conjugate",
    "frequency_response",
    "h2_norm",
    "h2_squared",
    "hinf_norm",
    "hinf_peak",
    "hstack",
    "inverse",
    "lft",
    "parallel",
    "resolvent_response",
    "series",
    "vstack",
]
