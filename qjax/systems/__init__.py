"""Linear systems: interconnection, frequency response, norms and reduction. Nothing here is quantum."""

from qjax.systems._balance import balance
from qjax.systems._h2 import h2_norm, h2_squared
from qjax.systems._hinf import hinf_norm, hinf_peak
from qjax.systems._interconnect import concatenate, conjugate, hstack, inverse, lft, parallel, series, vstack
from qjax.systems._reduction import balanced_truncation
from qjax.systems._resolvent import resolvent_response
from qjax.systems._response import frequency_response
from qjax.systems._statespace import StateSpace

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
