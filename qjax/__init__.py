"""Coherent quantum feedback controller design in JAX."""

from qjax._startup import collector_paused

with collector_paused():
    from qjax import bench, files, linalg, quantum, synthesis, systems, youla
    from qjax._checks import InputError
    from qjax.files import load_problem, load_system, save_system
    from qjax.limits.quantum import LimitStatus, QuantumLimit, quantum_limit, quantum_spectrum
    from qjax.linalg import lyapunov, riccati
    from qjax.synthesis import (
        ControllerParameters,
        Problem,
        Result,
        Status,
        certify,
        closed_loop,
        cost,
        diagnose,
        evaluate,
        grow,
        homodyne_cost,
        lower_bound,
        network_problem,
        open_loop_cost,
        smooth_cost,
        synthesize,
        synthesize_robust,
        tune,
    )
    from qjax.systems import StateSpace, frequency_response, h2_norm, hinf_norm, hinf_peak

__version__ = "0.1.0"

__all__ = [
    "ControllerParameters",
    "InputError",
    "LimitStatus",
    "Problem",
    "QuantumLimit",
    "Result",
    "StateSpace",
    "Status",
    "bench",
    "certify",
    "closed_loop",
    "cost",
    "diagnose",
    "evaluate",
    "files",
    "frequency_response",
    "grow",
    "h2_norm",
    "hinf_norm",
    "hinf_peak",
    "homodyne_cost",
    "linalg",
    "load_problem",
    "load_system",
    "lower_bound",
    "lyapunov",
    "network_problem",
    "open_loop_cost",
    "quantum",
    "quantum_limit",
    "quantum_spectrum",
    "riccati",
    "save_system",
    "smooth_cost",
    "synthesis",
    "synthesize",
    "synthesize_robust",
    "systems",
    "tune",
    "youla",
]
