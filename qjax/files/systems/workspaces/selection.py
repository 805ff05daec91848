"""Which variables of a saved workspace are the system. Where two readings fit, neither is chosen."""

import math
import re
from itertools import product

import numpy as np

from qjax._checks import InputError
from qjax._names import quote
from qjax.files.reading.tables import require_format
from qjax.files.reading.text import located
from qjax.files.systems.matrices import assemble
from qjax.files.systems.workspaces.variables import Variable, Workspace
from qjax.systems import StateSpace

Names = dict[str, str]  # the variable that holds each of A, B, C, D and E

_SAMPLE_TIMES = ("ts", "dt", "tsam")
# Dp, Dsys, D1, D_plant, plant_D and plantD, but not Delta or dt.
_LIKE_FEEDTHROUGH = re.compile(r"(?P<before>.*_|[a-z]+(?=D)|)(?:D(?P<tag>[a-z]{0,3})|d)(?P<after>[_\d].*|)")


def system_in(workspace: Workspace, how_to_save: str) -> tuple[StateSpace, str | None]:
    """The system among the variables, or else in the one struct that has one, and its convention."""
    structs = [name for name, variable in workspace.items() if _has_dynamics(variable.fields)]
    if _has_dynamics(workspace) or not structs:
        return _read(workspace, workspace, how_to_save)
    holders = structs + ["D"] * ("D" in workspace)
    if len(holders) > 1:
        raise InputError(
            f"the file holds more than one system: {quote(holders)}. Save only the one you mean."
        )
    with located(structs[0]):
        fields = workspace[structs[0]].fields
        return _read(fields, {**workspace, **fields}, how_to_save)


def _read(scope: Workspace, labels: Workspace, how_to_save: str) -> tuple[StateSpace, str | None]:
    if "format" in labels and labels["format"].kind == "numbers" and _size(labels["format"]) == 1:
        require_format({"format": labels["format"].read("format").item()})
    names = _dynamic_names(scope) if _has_dynamics(scope) else _static_names(scope, how_to_save)
    _require_continuous(labels)
    matrices = {letter: scope[name].read(name) for letter, name in names.items()}
    if "D" in matrices and matrices["D"].size == 1:
        matrices["D"] = matrices["D"].reshape(())  # MATLAB's D = 0 stands for any shape
    return assemble(matrices | _descriptor(scope, names, matrices)), _convention(labels)


def _spellings(scope: Workspace, letter: str) -> list[str]:
    return [name for name in (letter, letter.lower()) if name in scope]


def _has_dynamics(scope: Workspace) -> bool:
    return all(
        any(name == letter or scope[name].kind == "numbers" for name in _spellings(scope, letter))
        for letter in "ABC"
    )


def _size(variable: Variable) -> int:
    return math.prod(variable.shape)


def _static_names(scope: Workspace, how_to_save: str) -> Names:
    """D alone is a static system only if the rest of the file cannot be its dynamics under other names."""
    names = {letter: letter for letter in "ABC" if letter in scope}
    feedthrough = _spellings(scope, "D")[:1]
    if any(_size(scope[name]) or scope[name].kind != "numbers" for name in names):
        return {letter: name for letter in "ABCD" for name in _spellings(scope, letter)[:1]}
    others = [
        name
        for name, variable in scope.items()
        if variable.kind == "numbers" and _size(variable)
        if name.casefold() not in ("d", "format", *_SAMPLE_TIMES)
    ]
    has_object = any(variable.kind == "object" for name, variable in scope.items() if name not in feedthrough)
    may_be_dynamic = len(others) >= len("ABC") or has_object or bool({"a", "b", "c"} & set(others))
    if not feedthrough or (may_be_dynamic and not names):
        raise InputError(
            f"the file has no matrices named A, B, C and D among {quote(list(scope))}. {how_to_save} For a "
            "static system, save D alone."
        )
    return {"D": feedthrough[0]}


def _dynamic_names(scope: Workspace) -> Names:
    """Capitals if A, B and C all have them, and otherwise the only mix of cases whose shapes fit."""
    choices = list(product(*(_spellings(scope, letter) for letter in "ABC")))
    if choices[0] != ("A", "B", "C"):
        fitting = [choice for choice in choices if _ports(*(scope[name] for name in choice))]
        if len(fitting) > 1:
            raise _ambiguous(*map(", ".join, fitting[:2]))
        choices = fitting or choices
    names = dict(zip("ABC", choices[0], strict=True))
    ports = _ports(*(scope[name] for name in names.values()))
    feedthrough = _feedthrough_name(scope, names, math.prod(ports) if ports else 0)
    return names | ({"D": feedthrough} if feedthrough else {})


def _ports(A: Variable, B: Variable, C: Variable) -> tuple[int, int] | None:
    """The numbers of outputs and inputs, if the three matrices fit together."""
    states = math.isqrt(max(_size(A), 0))
    if any(matrix.kind != "numbers" for matrix in (A, B, C)) or not states or states**2 != _size(A):
        return None
    for matrix, axis in ((A, 0), (B, 0), (C, 1)):
        if _size(matrix) % states or (len(matrix.shape) == 2 and matrix.shape[axis] != states):
            return None
    return _size(C) // states, _size(B) // states


def _feedthrough_name(scope: Workspace, names: Names, entries: int) -> str | None:
    def may_be_it(name: str) -> bool:
        variable = scope[name]
        return _size(variable) in (1, entries) if variable.kind == "numbers" else variable.kind != "container"

    own, other = ("D", "d") if names["A"] == "A" else ("d", "D")
    if own == "D" and own in scope and "".join(names.values()).isupper():
        return own
    candidates = [name for name in (own, other) if name in scope and may_be_it(name)]
    if len(candidates) > 1:
        raise _ambiguous("D", "d")
    if candidates == ["d"] and names["A"] == "A" and _has_second_system(scope):
        raise InputError("there is no D, and d may belong to a, b and c. Save D too, even if it is 0.")
    if found := candidates or [name for name in (own, "D") if name in scope]:
        return found[0]
    for name in filter(may_be_it, scope):
        like = _LIKE_FEEDTHROUGH.fullmatch(name)
        if like and scope[name].kind == "numbers":
            siblings = {f"{like['before']}{letter}{like['tag'] or ''}{like['after']}" for letter in "Aa"}
            if not siblings & scope.keys():
                raise InputError(f"there is no D, but {quote(name)} may be it. Save D too, even if it is 0.")
    return None


def _has_second_system(scope: Workspace) -> bool:
    return all(name in scope for name in "ABCabc") and _ports(*(scope[name] for name in "abc")) is not None


def _descriptor(scope: Workspace, names: Names, matrices: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The E of E dx/dt = A x + B u. A variable of that name with another shape is something else."""
    A = np.atleast_2d(matrices.get("A", []))
    shapes = [A.shape, (), (1,)] if A.size == 1 else [A.shape] if A.size else []
    spellings = _spellings(scope, "E")[: 1 if _has_second_system(scope) and "E" in scope else 2]
    found = [name for name in spellings if scope[name].kind == "numbers" and scope[name].shape in shapes]
    if not found or (found == ["e"] and _has_second_system(scope)):
        return {}
    if len(found) > 1 and names["A"] == "a":
        raise _ambiguous("E", "e")
    name = found[0]
    E = np.atleast_2d(scope[name].read(name))
    if np.array_equal(E, np.eye(len(E))):
        return {}
    if (name, names["A"]) == ("e", "A") or _lists_eigenvalues(E, A):
        raise InputError(
            f"{name} is shaped like the E of E dx/dt = A x + B u, but may be something else, such as the "
            "eigenvalues of A. Leave it out, after dividing A and B by it if it is that E."
        )
    return {"E": E}


def _lists_eigenvalues(E: np.ndarray, A: np.ndarray) -> bool:
    """Whether E could come from [V, E] = eig(A)."""
    if np.count_nonzero(E) > np.count_nonzero(E.diagonal()) or A.dtype.kind not in "biufc":
        return False
    if len(A) != A.shape[1] or not (np.isfinite(A).all() and np.isfinite(E).all()):
        return False
    poles = np.linalg.eigvals(A.astype(complex))
    distances = np.abs(E.diagonal()[:, None] - poles)
    # Loose, because a repeated eigenvalue is computed to few digits.
    return max(distances.min(axis=0).max(), distances.min(axis=1).max()) <= 1e-4 * np.abs(poles).max()


def _require_continuous(labels: Workspace) -> None:
    for name, variable in labels.items():
        # A list of times is not a sample time, but Simulink's [period, offset] is.
        is_unrelated = variable.kind == "container" or (variable.kind == "numbers" and _size(variable) > 2)
        if name.casefold() not in _SAMPLE_TIMES or is_unrelated:
            continue
        if variable.kind != "numbers" or variable.read(name).any():
            raise InputError(
                f"the file has a sample time, {name}, but qjax works in continuous time. Convert the "
                f"system with d2c, or leave {name} out if it is something else."
            )


def _convention(labels: Workspace) -> str | None:
    names = [name for name in labels if name.casefold() == "convention"]
    values = [value for name in names for value in labels[name].read(name).ravel().tolist() if value != ""]
    if len(set(values)) > 1:
        raise InputError(f"the file has more than one convention: {quote(values)}. Keep one.")
    return values[0] if values else None


def _ambiguous(first: str, second: str) -> InputError:
    return InputError(f"the system could use either {first} or {second}. Save only those that you mean.")
