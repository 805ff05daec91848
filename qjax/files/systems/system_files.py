"""Systems to and from .json, .toml, .mat and .npz files."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from qjax._checks import InputError, require_x64
from qjax.files.reading import bounds
from qjax.files.reading.tables import lookup, require_format, spelling, validate
from qjax.files.reading.text import PathLike, decode, located, parse_text, read_bytes, read_text_file
from qjax.files.systems.matrices import (
    SystemTable,
    assemble,
    from_convention,
    read_convention,
    system_table,
    to_convention,
)
from qjax.files.systems.workspaces.matlab import read_mat
from qjax.files.systems.workspaces.npz import HOW_TO_SAVE_IN_NUMPY, read_npz
from qjax.files.systems.workspaces.octave import octave_text, read_octave
from qjax.files.systems.workspaces.selection import system_in
from qjax.files.systems.workspaces.variables import HOW_TO_SAVE_IN_MATLAB
from qjax.quantum.conventions import other_conventions
from qjax.quantum.networks.description import convention_advice
from qjax.systems import StateSpace
from qjax.systems.statespace import require_system

_BESIDE_MATRICES = ("format", "description", "controllerfields")


def load_system(path: PathLike, convention: str | None = None) -> StateSpace:
    """Read A, B, C and D from a .json, .toml, .mat or .npz file, or from Octave's text format.

    A result file gives its controller, and a problem file in matrix form its plant. A system that is
    physically realizable only under another convention than the one in use draws a warning.

    Args:
        path: the file.
        convention: how the file writes a quantum system, to be converted to (q1, p1, q2, p2, ...):
            "qpqp", "qqpp", "annihilation-creation" or "annihilation". By default it is what the file
            declares, and otherwise the matrices are taken as they are.
    """
    require_x64()
    with located(path):
        system, declared = read_system(path)
        convention = agreed_convention(declared, convention)
        if convention is None and (others := other_conventions(system)):
            advice = f'{convention_advice(others)} To take it as it is, set convention = "qpqp".'
            warnings.warn(f"{path}: {advice}", stacklevel=2)
        return from_convention(system, convention)


def save_system(path: PathLike, system: StateSpace, convention: str | None = None) -> None:
    """Write `system` to a .json, .mat or .npz file with no loss of digits, converted to `convention`."""
    with located(path):
        require_system("system", system)
        header: dict[str, Any] = {"format": bounds.FORMAT}
        if convention is not None:
            header["convention"] = read_convention(convention)
            system = to_convention(system, header["convention"])
        matrices = {name: np.asarray(getattr(system, name)) for name in "ABCD"}
        assemble(matrices)  # refuses what could not be loaded again
        try:
            _write(Path(path), header, system, matrices)
        except OSError as error:
            raise InputError(f"cannot write the file: {error.strerror}.") from None


def read_system(path: PathLike) -> tuple[StateSpace, str | None]:
    """The system as the file writes it, and the convention that the file declares."""
    suffix = Path(path).suffix.lower()
    if suffix in (".json", ".toml"):
        return _from_document(read_text_file(path))
    content = read_bytes(path, bounds.ARRAY_FILE_BYTES)
    if (text := octave_text(content)) is not None:
        system, convention = system_in(read_octave(text), HOW_TO_SAVE_IN_MATLAB)
    elif suffix == ".mat" or content.startswith(b"MATLAB"):
        system, convention = system_in(read_mat(content), HOW_TO_SAVE_IN_MATLAB)
    elif suffix == ".npz":
        system, convention = system_in(read_npz(content), HOW_TO_SAVE_IN_NUMPY)
    else:
        bounds.require_at_most(len(content), bounds.JSON_BYTES, "bytes of text")
        return _from_document(parse_text(decode(content), suffix))
    return system, agreed_convention(None, convention)


def agreed_convention(declared: str | None, asked: str | None) -> str | None:
    if asked is None:
        return declared
    with located("convention"):
        asked = read_convention(asked)
        if declared not in (None, asked):
            raise InputError(f'the file declares "{declared}", not "{asked}". Leave the option out.')
    return asked


def _from_document(document: dict[str, Any]) -> tuple[StateSpace, str | None]:
    require_format(document, optional=True)
    if lookup(document, "components") is not None:
        raise InputError("this file describes a network. Read it with qjax.load_problem.")
    keys = ("controller",) if lookup(document, "status") is not None else ("plant", "controller")
    place = next((key for key in keys if lookup(document, key) is not None), "")
    if not place and len(keys) == 1:
        raise InputError("this result holds no controller.")
    entries = lookup(document, place) if place else document
    if isinstance(entries, dict):
        entries = {key: value for key, value in entries.items() if spelling(key) not in _BESIDE_MATRICES}
    table = validate(SystemTable, entries, place)
    return assemble(table.matrices()), table.convention


def _write(path: Path, header: dict[str, Any], system: StateSpace, matrices: dict[str, np.ndarray]) -> None:
    suffix = path.suffix.lower()
    if suffix not in (".json", ".mat", ".npz"):
        raise InputError("the name must end in .json, .mat or .npz.")
    if suffix == ".json":
        text = json.dumps(header | system_table(system)) + "\n"
        if len(text) > bounds.JSON_BYTES or text.count(",") > bounds.VALUES:
            raise InputError("the system is too large for JSON. Save it as .npz or .mat.")
        path.write_text(text, encoding="utf-8")
        return
    with path.open("wb") as file:
        if suffix == ".npz":
            np.savez(file, **header, **matrices)  # type: ignore[arg-type]
        else:
            import scipy.io

            scipy.io.savemat(file, header | matrices)
