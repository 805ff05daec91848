"""`qjax check`."""

import textwrap

import jax
import typer

from qjax._checks import InputError
from qjax._jax.interpreter import interpreting
from qjax.cli import options
from qjax.cli.terminal import Exit, columns, say
from qjax.files import load_design
from qjax.files.reading.text import located
from qjax.problem.judging.exact import require_lossy_rings
from qjax.report import wording
from qjax.runs.process import prepare_process
from qjax.runs.sweeps.grid import read_grid
from qjax.synthesis import Obstacle, diagnose


@interpreting()
def check(file: options.File, no_cache: options.NoCache = False) -> None:
    """Say what a problem's plant is, without solving.

    It tells whether the plant is physically realizable, passive, stable, stabilisable and detectable.
    """
    prepare_process(cache=not no_cache)
    design = load_design(file)
    problem = design.problem
    with located(file):
        require_lossy_rings(problem, problem.feedthrough)
    diagnosis = jax.device_get(diagnose(problem.replace(description="")))
    if diagnosis.obstacle >= Obstacle.NOT_FINITE:
        raise InputError(f"{file}: {diagnosis.message}")
    plant, rows = design.describe(), wording.problem_rows(design)
    if design.sweep is not None:
        rows.append(("sweep", wording.counted(len(read_grid(file).points()), "point")))
    findings = {
        "physically realizable": plant.realizable,
        "passive": plant.passive,
        "stable": plant.stable,
    }
    verdict, refused = diagnosis.message, bool(diagnosis.obstacle)
    if not problem.idle:
        findings |= {"stabilisable": diagnosis.stabilisable, "detectable": diagnosis.detectable}
    if problem.tuning is not None:
        verdict = "These findings are for the file's own values, which qjax solve will tune."
    elif problem.idle:
        verdict, refused = "The set-up has no controller. qjax evaluate gives its cost.", not plant.stable
    say(
        design.problem.description,
        "Problem:\n" + columns(rows),
        "Plant:\n" + columns([(name, "yes" if holds else "no") for name, holds in findings.items()]),
        textwrap.indent(("" if design.network is None else "With all its ports: ") + str(plant), "  "),
        verdict,
    )
    raise typer.Exit(Exit.NO_CONTROLLER if refused else Exit.SUCCESS)
