"""The output of a run, as Markdown that is also readable in a terminal."""

import os
import platform
import resource
import sys

import jax
from threadpoolctl import threadpool_info

from experiments.benchmarks.harness import EXPONENT_ALLOWANCE, Comparison, Growth


def machine() -> str:
    device = jax.devices()[0]
    kernels = sorted({pool.get("architecture") or pool["internal_api"] for pool in threadpool_info()})
    text = (
        f"JAX {jax.__version__} on {device.device_kind}; {platform.machine()} with {os.cpu_count()} cores; "
        f"BLAS kernels: {', '.join(kernels)}."
    )
    if "OPENBLAS_CORETYPE" in os.environ:
        text += "\nOPENBLAS_CORETYPE can slow the peers. For a fair run, unset it and OPENBLAS_L2_SIZE."
    return text


def process_memory() -> str:
    unit = 1 if sys.platform == "darwin" else 1024
    peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"Peak memory of the whole process: {_bytes(peak)}."


def comparisons(rows: list[Comparison]) -> str:
    header = ["work", "qjax", "peer", "peer's time", "ratio", "target", "", "error", "compile", "memory"]
    return _table(header, [_comparison_cells(row) for row in rows])


def growths(rows: list[Growth]) -> str:
    header = ["work", "up to", "time there", "memory there", "exponent", "target", ""]
    note = f"An exponent counts as met up to {EXPONENT_ALLOWANCE:g} times its target."
    return _table(header, [_growth_cells(row) for row in rows]) + "\n\n" + note


def _comparison_cells(row: Comparison) -> list[str]:
    verdict = "WRONG" if not row.agrees else "" if row.target is None else _verdict(row.met)
    times = [
        _seconds(row.seconds),
        row.peer,
        _seconds(row.peer_seconds),
        f"{_rounded(row.ratio)}x",
        "" if row.target is None else f"{_rounded(row.target)}x",
    ]
    return [
        row.work,
        *times,
        verdict,
        "" if row.error is None else f"{row.error:.0e}",
        _seconds(row.compile_seconds),
        _bytes(row.peak_bytes),
    ]


def _growth_cells(row: Growth) -> list[str]:
    largest = [f"{row.sizes[-1]:,} {row.variable}", _seconds(row.seconds[-1]), _bytes(row.peak_bytes)]
    return [row.work, *largest, f"{row.exponent:.2f}", f"{row.target:g}", _verdict(row.met)]


def _verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def _rounded(value: float) -> str:
    """Three digits, and no exponent for thousands."""
    return f"{float(f'{value:.3g}'):g}"


def _seconds(value: float | None) -> str:
    if value is None:
        return ""
    return f"{_rounded(value)} s" if value >= 1 else f"{_rounded(1e3 * value)} ms"


def _bytes(value: int | None) -> str:
    return "" if value is None else f"{value / 1e6:.1f} MB"


def _table(header: list[str], rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
