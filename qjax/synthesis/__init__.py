"""Controller synthesis: problem, scaled task, stabilising starts, method, rounding, certificate, result."""

from qjax.synthesis.api import grow, synthesize, synthesize_robust
from qjax.synthesis.baselines import homodyne_cost, lower_bound, open_loop_cost
from qjax.synthesis.certificate import Certificate, certify
from qjax.synthesis.costs import closed_loop, cost, smooth_cost
from qjax.synthesis.diagnosis import Diagnosis, Obstacle, diagnose
from qjax.synthesis.from_network import network_problem
from qjax.synthesis.parameters import ControllerParameters
from qjax.synthesis.problem import Problem
from qjax.synthesis.result import Result, Status
from qjax.synthesis.settings import Settings

__all__ = [
    "Certificate",
    "ControllerParameters",
    "Diagnosis",
    "Obstacle",
    "Problem",
    "Result",
    "Settings",
    "Status",
    "certify",
    "closed_loop",
    "cost",
    "diagnose",
    "grow",
    "homodyne_cost",
    "lower_bound",
    "network_problem",
    "open_loop_cost",
    "smooth_cost",
    "synthesize",
    "synthesize_robust",
]
