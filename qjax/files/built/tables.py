"""The `parts` and `bench` entries of a result."""

import math
from dataclasses import replace
from typing import Any

from qjax import bench
from qjax._jax.compilation import Programs
from qjax.files.built.wiring import names_in_use
from qjax.files.problems.design import Design
from qjax.files.reading.text import Document
from qjax.synthesis import Result


def bench_tables(
    result: Result, design: Design, programs: Programs | None, with_tolerances: bool
) -> Document:
    """For a certified result. The parts have names that the design's file does not use."""
    options, listed = design.bench, bench.least_parts(result, design.bench.share, programs=programs)
    hardware = listed.hardware.renamed(names_in_use(design.document))
    table: Document = {
        "paths": [] if result.problem.idle else list(hardware.paths),
        "cost": listed.cost,
        "share": options.share,
        "note": listed.note,
    }
    if options.cavity_length is not None:
        table |= {
            "cavity_length": options.cavity_length,
            "optics": bench.cavity_optics(hardware, options.cavity_length),
        }
    if with_tolerances:
        found = bench.tolerances(
            replace(listed, hardware=hardware),
            options.rise,
            counts_vacuum=list(map(_counts_noise, design.goals)) or None,
            tuned=(design.problem, result.tuned) if result.tuned else None,
        )
        table["tolerances"] = {
            "rise": found.rise,
            "ranges": {path: _finite(each._asdict()) for path, each in found.ranges.items()},
            "margins": {beam: _finite(each._asdict()) for beam, each in found.margins.items()},
            "tightest": found.tightest,
            "note": found.note,
        }
    return {"parts": hardware.parts, "bench": table}


def _counts_noise(goal: Any) -> bool:
    return goal.sources is None or getattr(goal, "with_noise", False)


def _finite(values: dict[str, Any]) -> Document:
    return {key: None if value in (None, math.inf) else float(value) for key, value in values.items()}
