"""`qjax sweep`."""

import logging
from typing import Annotated

import typer

from qjax.cli import options
from qjax.cli.interrupts import Interrupted
from qjax.cli.terminal import Exit, progress_bar, say
from qjax.files.reading.text import Document
from qjax.report.wording import counted, number
from qjax.runs.process import prepare_process
from qjax.runs.sweeps.grid import read_grid
from qjax.runs.sweeps.sweep import PLOT_FILE, TABLE_FILE, sweep_in_folder

_MOST_ROWS = 40
_MOST_FAILURES = 5


def sweep(
    file: options.File,
    out: options.Out = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve on the workers of this Dask scheduler.")
    ] = None,
    overwrite: options.Overwrite = False,
    limit: options.Limit = False,
    device: options.Device = None,
    no_cache: options.NoCache = False,
) -> None:
    """Solve a grid of problems, and write a table and a plot.

    The grid is the file's sweep table. A rerun skips the points that are finished.
    """
    # The GPU is the workers'. JAX would reserve three quarters of one here, only to read the file.
    programs = prepare_process(device if scheduler is None else "cpu", cache=not no_cache, repeats=True)
    # It would add a traceback of its own to the message about a lost scheduler.
    logging.getLogger("distributed.client").disabled = True
    grid, out = read_grid(file), options.folder_for(file, out)
    try:
        with progress_bar("starting") as bar:
            rows = sweep_in_folder(
                grid,
                out,
                scheduler=scheduler,
                overwrite=overwrite,
                limit=limit,
                device=device,
                cache=not no_cache,
                programs=programs,
                watch=lambda done, total: bar(f"{done} of {total} points", done, total),
            )
    except Interrupted as interruption:
        interruption.add_note("To go on, run the sweep again. Finished points are kept.")
        raise
    failed = [row for row in rows if row["cost"] is None]
    say(
        _table(rows, list(grid.axes)) if len(rows) <= _MOST_ROWS else "",
        "\n".join(_failure(row, list(grid.axes)) for row in failed[:_MOST_FAILURES]),
        f"Certified {len(rows) - len(failed)} of {counted(len(rows), 'point')}. "
        f"Wrote {out / TABLE_FILE} and {out / PLOT_FILE}.",
    )
    raise typer.Exit(Exit.NO_CONTROLLER if failed else Exit.SUCCESS)


def _table(rows: list[Document], swept: list[str]) -> str:
    costs = [
        key
        for key in ("cost", "quantum_limit", "gap", "best_homodyne", "open_loop")
        if any(row[key] for row in rows)
    ]
    lines = [[*swept, "status", *costs]]
    for row in rows:
        figures = ["-" if row[key] is None else number(row[key]) for key in costs]
        lines.append([*(str(row[key])[:40] for key in swept), row["status"], *figures])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _failure(row: Document, swept: list[str]) -> str:
    return f"At {', '.join(f'{key} = {row[key]}' for key in swept)}: {row['message']}"
