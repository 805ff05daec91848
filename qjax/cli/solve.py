"""`qjax solve`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from qjax._checks import InputError
from qjax.cli import options
from qjax.cli.interrupts import Interrupted
from qjax.cli.summary import summarise
from qjax.cli.terminal import Bar, Exit, progress_bar
from qjax.files import load_design
from qjax.files.results import load_controller
from qjax.runs.folder import Request, RunFolder
from qjax.runs.process import prepare_process
from qjax.runs.solve import solve_in_folder
from qjax.synthesis.solver import Solver
from qjax.synthesis.watching import Progress


def solve(
    file: options.File,
    out: options.Out = None,
    method: options.Method = None,
    starts: options.Starts = None,
    seed: options.Seed = None,
    steps: options.Steps = None,
    optimizer: options.Optimizer = None,
    learning_rate: options.LearningRate = None,
    schedule: options.Schedule = None,
    frequencies: options.Frequencies = None,
    metric: options.Metric = None,
    warm_start: Annotated[
        Path | None, Option(metavar="RESULT", help="Start from the controller in this result or run folder.")
    ] = None,
    grow: Annotated[
        bool, Option("--grow", help="Add modes one at a time, so that more modes never cost more.")
    ] = False,
    within: Annotated[
        float | None,
        Option(metavar="SHARE", help="Add modes until the cost is within this share of the quantum limit."),
    ] = None,
    max_modes: Annotated[int | None, Option(metavar="N", help="Where --within stops; 8 by default.")] = None,
    limit: options.Limit = False,
    resume: Annotated[bool, Option("--resume", help="Go on from the folder's last checkpoint.")] = False,
    overwrite: options.Overwrite = False,
    device: options.Device = None,
    no_cache: options.NoCache = False,
) -> None:
    """Design a controller, and write its result and report.

    A flag takes the place of the same key in the file's solver table.
    """
    if resume and overwrite:
        raise InputError("--resume keeps the earlier run and --overwrite removes it. Give only one.")
    if (grow and within is not None) or (max_modes is not None and within is None and not resume):
        raise InputError(
            "--within grows the design by itself, and --max-modes says how far. Drop --grow, or add --within."
        )
    programs = prepare_process(device, cache=not no_cache)
    design = load_design(file)
    settings = design.solver | options.given(
        method=method,
        starts=starts,
        seed=seed,
        steps=steps,
        optimizer=optimizer,
        learning_rate=learning_rate,
        schedule=schedule,
        frequencies=frequencies,
        metric=metric,
    )
    controller = None if warm_start is None else load_controller(warm_start)
    request, out = (
        Request(design.problem, settings, controller, grow, within, max_modes, limit),
        options.folder_for(file, out),
    )
    RunFolder(out).require_apart_from(file)
    try:
        with progress_bar("compiling") as bar:
            watch = partial(_show_round, bar)
            document = solve_in_folder(
                design, request, out, resume=resume, overwrite=overwrite, watch=watch, programs=programs
            )
    except Interrupted as interruption:
        interruption.add_note(
            f"To go on, run it again with --resume{' in place of --overwrite' * overwrite}."
        )
        raise
    summarise(document, design, RunFolder(out))
    raise typer.Exit(Exit.SUCCESS if document["certified"] else Exit.NO_CONTROLLER)


def _show_round(bar: Bar, solver: Solver, progress: Progress) -> None:
    starts = len(progress.costs)
    bar(repr(progress) if progress.running else "certifying", starts - progress.running, starts)
