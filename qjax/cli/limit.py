"""`qjax limit`."""

from pathlib import Path
from typing import Annotated

import typer

from qjax.cli import options
from qjax.cli.terminal import Exit, columns, progress_bar, say
from qjax.files import load_design
from qjax.files.reading import bounds
from qjax.limits.gap import limit_table
from qjax.report.limit_wording import limit_rows
from qjax.runs.process import prepare_process
from qjax.runs.storage import owning, write_json

LIMIT_FILE = "limit.json"


def limit(
    file: options.File,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=f"A folder for {LIMIT_FILE}.")] = None,
    device: options.Device = None,
    no_cache: options.NoCache = False,
) -> None:
    """Find the least cost that any linear controller could have, without designing one."""
    programs = prepare_process(device, cache=not no_cache)
    problem = load_design(file).problem
    with progress_bar("finding the limit"):
        table = limit_table(problem, programs)
    rows = limit_rows(table)
    own = "It is for the file's own values, before any tuning." * (bool(rows) and problem.tuning is not None)
    say(table["message"], columns(rows) if rows else "", own)
    if out is not None:
        with owning(out):
            write_json(out / LIMIT_FILE, {"format": bounds.FORMAT} | table)
    raise typer.Exit(Exit.NO_CONTROLLER if table["lower"] is None else Exit.SUCCESS)
