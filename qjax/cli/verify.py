"""`qjax verify`."""

from pathlib import Path
from typing import Annotated

import typer

from qjax.cli import options
from qjax.cli.terminal import Exit, columns, say
from qjax.report import wording
from qjax.runs.process import prepare_process
from qjax.runs.verify import verify_folder


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    no_cache: options.NoCache = False,
) -> None:
    """Recompute a run's certificate from its files alone."""
    prepare_process(cache=not no_cache)
    certificate, faults = verify_folder(folder)
    lines = ["Not verified.", *faults] if faults else ["Verified: the certificate holds, at the stated cost."]
    if certificate is not None:
        cost = ("cost", wording.number(certificate["cost"]))
        lines.append(columns([cost, *wording.certificate_rows(certificate, None)]))
    say("\n".join(lines))
    raise typer.Exit(Exit.NO_CONTROLLER if faults else Exit.SUCCESS)
