"""Linear systems with pure delays: their rational models, and their true stability and norms."""

from qjax.systems.delays.limits import (
    MOST_ORDER,
    checked_verdict,
    require_lossy_ring,
    require_resolvable,
    suggest_order,
)
from qjax.systems.delays.system import DelaySystem
from qjax.systems.delays.verdict import Verdict, judge

__all__ = [
    "MOST_ORDER",
    "DelaySystem",
    "Verdict",
    "checked_verdict",
    "judge",
    "require_lossy_ring",
    "require_resolvable",
    "suggest_order",
]
