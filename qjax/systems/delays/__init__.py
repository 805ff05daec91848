"""Linear systems with pure delays: their rational models, and their true stability and norms."""

from qjax.systems.delays.system import DelaySystem

__all__ = ["DelaySystem"]
