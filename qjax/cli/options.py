"""The arguments that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from qjax.optimize.optimizers import OPTIMIZERS, SCHEDULES
from qjax.synthesis.settings import METRICS, method_names


class DeviceKind(StrEnum):
    cpu = "cpu"
    gpu = "gpu"


def _choice(meaning: str, names: Any) -> Any:
    return Option(metavar="NAME", help=f"{meaning}: {', '.join(names)}.")


File = Annotated[Path, Argument(metavar="FILE", help="A JSON or TOML problem file.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The folder to write. By default, out/NAME for NAME.toml.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier run left in the folder.")]
Device = Annotated[DeviceKind | None, Option(help="Where to compute. By default, a GPU if JAX finds one.")]
Limit = Annotated[bool, Option("--limit", help="Also find the quantum limit, and the gap to it.")]
NoCache = Annotated[bool, Option("--no-cache", help="Neither read nor write compiled code on disk.")]

Method = Annotated[str | None, _choice("The search method", method_names())]
Starts = Annotated[int | None, Option(metavar="N", help="How many random starts to run.")]
Seed = Annotated[int | None, Option(metavar="N", help="The seed of the starts.")]
Steps = Annotated[int | None, Option(metavar="N", help="The most evaluations of the cost for each start.")]
Optimizer = Annotated[str | None, _choice("The optimiser", OPTIMIZERS)]
LearningRate = Annotated[
    float | None, Option(metavar="RATE", help="The peak rate of an optimiser with no line search.")
]
Schedule = Annotated[str | None, _choice("The learning rate over the steps", SCHEDULES)]
Frequencies = Annotated[int | None, Option(metavar="N", help="The size of the fixed frequency grid.")]
Metric = Annotated[str | None, _choice("How the projection method measures a step", METRICS)]


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def folder_for(file: Path, out: Path | None) -> Path:
    return Path("out", file.stem) if out is None else out
