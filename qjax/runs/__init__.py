"""Run folders, checkpoints and sweeps."""

from qjax.runs.sweeps.sweep import run_sweep

__all__ = ["run_sweep"]
