"""The commands gathered into one program, and every way that it can end."""

import atexit
import gc
import io
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated

import jax
import typer

import qjax
from qjax._checks import InputError
from qjax.cli.check import check
from qjax.cli.evaluate import evaluate
from qjax.cli.example import example
from qjax.cli.interrupts import Interrupted, end_process, interruptible
from qjax.cli.limit import limit
from qjax.cli.solve import solve
from qjax.cli.sweep import sweep
from qjax.cli.terminal import Exit, complain
from qjax.cli.verify import verify

OBJECTS_BETWEEN_COLLECTIONS = 2_000_000  # more than a small solve makes, and a few hundred MB at most

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (example, check, evaluate, solve, limit, verify, sweep):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"qjax {qjax.__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Design coherent quantum feedback controllers.

    The exit status is 0 for a certified controller, 1 when none exists or none was found, and 2 for bad
    input.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status. With no `arguments`, it is the whole process."""
    if arguments is None:
        _collect_garbage_rarely()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # not every terminal has Θ or π
    try:
        with interruptible():
            app(arguments, prog_name="qjax")
    except SystemExit as ending:
        return int(ending.code or 0)
    except Interrupted as interruption:
        complain(" ".join(["Stopped.", *getattr(interruption, "__notes__", [])]))
        if arguments is None:
            end_process(interruption)
        return interruption.status
    except InputError as error:
        complain(f"Error: {error}")
        return Exit.BAD_INPUT
    except OSError as error:
        complain(f"Error: {error.filename}: {error.strerror}." if error.filename else f"Error: {error}")
        return Exit.BAD_INPUT
    except Exception as error:
        if _is_out_of_memory(error):
            complain("Error: out of memory. Ask for fewer starts, modes or frequencies.")
            return Exit.BAD_INPUT
        # Python's own status would be 1, which says that no controller was found.
        traceback.print_exc()
        return Exit.FAULT
    return Exit.SUCCESS


def _collect_garbage_rarely() -> None:
    """Tracing makes many lasting objects. Scanning them, during the run and at exit, takes over a second."""
    gc.freeze()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _is_out_of_memory(error: Exception) -> bool:
    from_xla = isinstance(error, jax.errors.JaxRuntimeError) and "RESOURCE_EXHAUSTED" in str(error)
    return from_xla or isinstance(error, MemoryError)
