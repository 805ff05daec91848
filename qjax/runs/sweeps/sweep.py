"""A sweep: the points that its folder lacks are solved, and all of them are tabled and plotted."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path

import jax

from qjax._checks import InputError
from qjax._jax.compilation import Programs
from qjax.files.reading import bounds
from qjax.files.reading.tables import lookup, spelling
from qjax.files.reading.text import Document, PathLike, located
from qjax.files.results import read_result, read_stored
from qjax.report.style import render
from qjax.report.sweep_plot import plot_sweep
from qjax.runs.process import versions
from qjax.runs.spreadsheet import csv_text
from qjax.runs.storage import fingerprint, owning, write_atomically, write_json
from qjax.runs.sweeps.cluster import connected, solve_on_cluster
from qjax.runs.sweeps.grid import Grid, read_grid
from qjax.runs.sweeps.points import solve_point
from qjax.runs.sweeps.table import row_of

TABLE_FILE, PLOT_FILE, RECORD_FILE = "sweep.csv", "sweep.png", "sweep.json"

_POINT_FILES = "points/" + "[0-9a-f]" * len(fingerprint(None)) + ".json"
_log = logging.getLogger("qjax")


def run_sweep(
    file: PathLike,
    out: PathLike,
    *,
    scheduler: str | None = None,
    overwrite: bool = False,
    limit: bool = False,
) -> list[Document]:
    """Solve every point of a problem file's sweep table, as `qjax sweep` does, and return the table's rows.

    Args:
        file: a problem file with a `sweep` table.
        out: the folder for sweep.csv, sweep.png and each point's result. Points found there are skipped.
        scheduler: the address of a Dask scheduler. By default the points are solved in this process.
        overwrite: whether to discard what an earlier sweep left in `out`.
        limit: whether to find each point's quantum limit too.
    """
    # With a cluster this process only reads the file, and a first array on a GPU would reserve most of it.
    with nullcontext() if scheduler is None else jax.default_device("cpu"):
        return sweep_in_folder(
            read_grid(file), Path(out), scheduler=scheduler, overwrite=overwrite, limit=limit
        )


def sweep_in_folder(
    grid: Grid,
    out: Path,
    *,
    scheduler: str | None = None,
    overwrite: bool = False,
    limit: bool = False,
    device: str | None = None,
    cache: bool = True,
    programs: Programs | None = None,
    watch: Callable[[int, int], None] = lambda done, total: None,
) -> list[Document]:
    """`device` and `cache` are for workers, and `programs` for this process. `watch` hears of each point."""
    points = grid.points()
    files = [f"points/{fingerprint(point)}.json" for point in points]
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connected(scheduler))
        stack.enter_context(owning(out))
        _claim(out, grid, overwrite)
        stored = enumerate(_finished(out / file, limit) for file in files)
        rows = {index: row_of(points[index], outcome, files[index]) for index, outcome in stored if outcome}
        waiting = {index: point for index, point in enumerate(points) if index not in rows}
        watch(len(rows), len(points))
        if client is None:
            outcomes: Iterator = (
                (index, solve_point(grid.base, point, limit, programs)) for index, point in waiting.items()
            )
        else:
            outcomes = solve_on_cluster(
                client, grid.base, waiting, limit, device, cache, partial(_record_worker, out)
            )
        for index, outcome in outcomes:
            if "format" in outcome:  # a failure is not kept, so that a rerun tries it again
                write_json(out / files[index], outcome)
            rows[index] = row_of(points[index], outcome, files[index])
            watch(len(rows), len(points))
        table = [rows[index] for index in range(len(points))]
        write_atomically(out / TABLE_FILE, csv_text(table))
        write_atomically(out / PLOT_FILE, render(partial(plot_sweep, rows=table), "png"))
    return table


def _claim(out: Path, grid: Grid, overwrite: bool) -> None:
    """Record the sweep in `out`, unless the points there are those of another problem."""
    record = out / RECORD_FILE
    identity = fingerprint({key: value for key, value in grid.base.items() if spelling(key) != "description"})
    earlier = [path for path in (*out.glob(_POINT_FILES), out / TABLE_FILE, out / PLOT_FILE) if path.exists()]
    if overwrite:
        for path in earlier:
            path.unlink()
    elif (earlier or record.exists()) and _recorded(record, "identity") != identity:
        raise InputError(
            f"{out} holds a sweep of another problem, or with other settings. Change --out, or add "
            "--overwrite."
        )
    (out / "points").mkdir(exist_ok=True)
    content = {"identity": identity, "problem": grid.base, "sweep": grid.axes, "versions": versions()}
    workers = _recorded(record, "workers") if earlier and not overwrite else None
    write_json(record, {"format": bounds.FORMAT} | content | {"workers": workers or []})


def _record_worker(out: Path, worker: Document) -> None:
    record = read_stored(out / RECORD_FILE)
    if worker not in record["workers"]:
        write_json(out / RECORD_FILE, record | {"workers": [*record["workers"], worker]})


def _recorded(record: Path, key: str) -> object:
    with located(record):
        return lookup(read_stored(record), key) if record.exists() else None


def _finished(path: Path, limit: bool) -> Document | None:
    try:
        stored = read_result(path) if path.exists() else None
        return None if stored and limit and not stored["quantum_limit"] else stored
    except InputError as error:
        _log.warning("%s Its point will be solved again.", error)
        return None
