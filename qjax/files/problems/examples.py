"""The problem files shipped in the package."""

from importlib.resources import files
from pathlib import PurePath

from qjax._checks import InputError
from qjax._names import quote, suggest
from qjax.files.reading.text import parse_text

_FOLDER = files("qjax") / "examples"


def list_examples() -> dict[str, str]:
    """The description of each example, by its file name."""
    return {name: parse_text(example_text(name))["description"] for name in _file_names()}


def example_text(name: str) -> str:
    """The content of an example, named with or without its extension."""
    stems = {PurePath(file_name).stem: file_name for file_name in _file_names()}
    file_name = stems.get(name, name)
    if file_name not in stems.values():
        raise InputError(f"There is no example {quote(name)}. {suggest(name, stems)}")
    return (_FOLDER / file_name).read_text(encoding="utf-8")


def _file_names() -> list[str]:
    return sorted(entry.name for entry in _FOLDER.iterdir() if entry.name.endswith((".json", ".toml")))
