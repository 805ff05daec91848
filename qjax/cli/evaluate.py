"""`qjax evaluate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import jax
import typer

from qjax import synthesis
from qjax._checks import InputError
from qjax._jax.interpreter import interpreting
from qjax.cli import options
from qjax.cli.summary import summarise
from qjax.cli.terminal import Exit, say
from qjax.files import load_controller, load_design
from qjax.files.reading.text import located
from qjax.files.results import load_tuned
from qjax.runs.evaluation import store_evaluation
from qjax.runs.folder import RunFolder
from qjax.runs.process import prepare_process


@interpreting()
def evaluate(
    file: options.File,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to write. By default, out/NAME-evaluated.")
    ] = None,
    controller: Annotated[
        Path | None, typer.Option(metavar="RESULT", help="Put in the design of this result or run folder.")
    ] = None,
    overwrite: options.Overwrite = False,
    no_cache: options.NoCache = False,
) -> None:
    """Find the stability, cost, occupations and spectra of a set-up as it stands.

    A place for a controller holds plain wires, unless a stored design is given. That design's tuned
    values are used too, where the file tunes the same ones.
    """
    programs = prepare_process(cache=not no_cache)
    design, folder = load_design(file), RunFolder(out or Path("out", f"{file.stem}-evaluated"))
    folder.require_apart_from(file)
    if not overwrite:
        folder.require_unused()
    problem, stored, tuned = design.problem, None, {}
    if controller is not None:
        stored, knobs = load_controller(controller), {} if problem.tuning is None else problem.tuning.knobs
        tuned = {path: value for path, value in load_tuned(controller).items() if path in knobs}
        if problem.idle and (stored.states or stored.inputs != problem.width or not tuned):
            raise InputError(
                f'{file} has no place for that design. Put "controller" in a path, or tune the same values.'
            )
    with located(file):
        result = synthesis.evaluate(problem.at(tuned) if tuned else problem, stored)
    result = replace(result, tuned=jax.device_put(tuned), on_bound=jax.device_put(dict.fromkeys(tuned, 0)))
    document = store_evaluation(design, result, folder.path, programs)
    if stored is None and not problem.idle:
        say("Plain wires stand in the controller's place. Give --controller to try a design.\n")
    summarise(document, design, folder)
    raise typer.Exit(Exit.SUCCESS if document["certified"] else Exit.NO_CONTROLLER)
