"""`qjax example`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qjax._checks import InputError
from qjax.cli.terminal import columns, say
from qjax.files import example_text, list_examples


def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to write.")] = None,
    out: Annotated[
        Path | None, Option(metavar="PATH", help="A file or folder to write it to, or - to print it.")
    ] = None,
) -> None:
    """List the example problems, or write one to a file."""
    examples = list_examples()
    if name is None:
        rows = [(Path(file).stem, description) for file, description in examples.items()]
        say(columns(rows), "Write one to a file with: qjax example NAME")
        return
    text = example_text(name)
    if out == Path("-"):
        print(text, end="")
        return
    file_name = next(file for file in examples if name in (file, Path(file).stem))
    path = Path(file_name) if out is None else out if out.suffix and not out.is_dir() else out / file_name
    if path.exists() and path.read_bytes() != text.encode():
        raise InputError(f"{path} exists and differs from the example. Remove it, or change --out.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode())
    say(f"Wrote {path}. Design its controller with: qjax solve {shlex.quote(str(path))}")
