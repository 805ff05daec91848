"""The public interface as plain data."""

import dataclasses
import enum
import importlib
import inspect
import types

import typer

from qjax.cli.app import app

PACKAGES = [
    "",
    ".synthesis",
    ".quantum",
    ".youla",
    ".systems",
    ".linalg",
    ".files",
    ".report",
    ".runs",
    ".bench",
]


def parameters(function):
    """Each as "name", "*name" if only a keyword or "**name" for the rest, with "=default" if it has one."""
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    marks[inspect.Parameter.VAR_POSITIONAL] = "..."
    return [
        marks.get(p.kind, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def of_class(name, kind):
    if issubclass(kind, enum.Enum):
        return {f"{name}.{member.name}": [str(member.value)] for member in kind}
    if issubclass(kind, Exception):
        return {name: []}
    entries = {name: parameters(kind)}
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    entries |= {f"{name}.{field.name}": [] for field in fields}
    for key in vars(kind):
        if not key.startswith("_"):
            member = getattr(kind, key)
            entries[f"{name}.{key}"] = parameters(member) if callable(member) else []
    return entries


def interface():
    entries = {}
    for package in PACKAGES:
        module = importlib.import_module(f"qjax{package}")
        for key in module.__all__:
            name, value = f"qjax{package}.{key}", getattr(module, key)
            if isinstance(value, type):
                entries |= of_class(name, value)
            else:
                entries[name] = [] if isinstance(value, types.ModuleType) else parameters(value)
    for name, command in typer.main.get_command(app).commands.items():
        entries |= {f"qjax {name} {flag}": [] for option in command.params for flag in option.opts}
    return entries
