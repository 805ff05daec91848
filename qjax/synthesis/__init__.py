"""Controller synthesis: problem, scaled scaled, stabilising starts, method, rounding, certificate, result."""

from qjax.limits.classical import homodyne_cost, lower_bound, open_loop_cost
from qjax.problem.from_network import network_problem
from qjax.problem.judging.certificate import Certificate, certify
from qjax.problem.judging.costs import closed_loop, smooth_cost
from qjax.problem.judging.diagnosis import Diagnosis, Obstacle, diagnose
from qjax.problem.judging.exact import cost
from qjax.problem.parameters import ControllerParameters
from qjax.problem.statement import Problem
from qjax.synthesis.api import grow, synthesize, synthesize_robust, tune
from qjax.synthesis.evaluation import evaluate
from qjax.synthesis.messages import Status
from qjax.synthesis.result import Result
from qjax.synthesis.settings import Settings
from qjax.synthesis.watching import Progress

__all__ = [
    "Certificate",
    "ControllerParameters",
    "Diagnosis",
    "Obstacle",
    "Problem",
    "Progress",
    "Result",
    "Settings",
    "Status",
    "certify",
    "closed_loop",
    "cost",
    "diagnose",
    "evaluate",
    "grow",
    "homodyne_cost",
    "lower_bound",
    "network_problem",
    "open_loop_cost",
    "smooth_cost",
    "synthesize",
    "synthesize_robust",
    "tune",
]
