"""The variables of a file in Octave's text format, which its `save` writes by default.

Each variable is a "# name:" line, a "# type:" line, more such headers, and then its numbers. The members
of a cell, struct or object follow it, written in the same way.
"""

import codecs
import json
import math
import re

import numpy as np

from qjax.files.reading import bounds
from qjax.files.reading.other_formats import OPENING, is_octave_text
from qjax.files.systems.workspaces.variables import Variable, Workspace, damage_named, from_triplets

_START = re.compile(r"^[#%] name: *(\S*) *\n[#%] type: *(?:global )?(.*?) *\n", re.MULTILINE)
_MARK = re.compile(r"^[ \t]*[#%] *(name|type):", re.MULTILINE)
_HEADER = re.compile(r"[#%] (?!name:)([a-z ,]+)(?::(.*))?\n")
_LENGTH = re.compile(r"^[#%] length: *(\d+) *\n", re.MULTILINE)
_NUMERIC = re.compile(r"(.* )?(scalar|matrix|bool)|null_matrix|(double_)?range")


def octave_text(content: bytes) -> str | None:
    """The file with one character for each byte of UTF-8, as it counts strings; None for another format."""

    def as_text(data: bytes) -> str:
        if not (encoding := json.detect_encoding(data)).startswith("utf-8"):
            data = data.decode(encoding, "replace").encode()
        return re.sub("\r\n?", "\n", data.removeprefix(codecs.BOM_UTF8).decode("latin-1"))

    return as_text(content) if is_octave_text(as_text(content[:OPENING])) else None


def read_octave(text: str) -> Workspace:
    reader, variables = _Reader(text), {}
    with damage_named("Octave"):
        if not text.endswith("\n"):
            raise ValueError("its last line has no end")
        while reader.next_start():
            name, variable = reader.variable(depth=0)
            variables[name] = variable
            bounds.require_at_most(len(variables), bounds.VARIABLES, "variables")
    return variables


class _Reader:
    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0
        self.count = 0  # variables so far, with their members

    def next_start(self) -> re.Match[str] | None:
        """The first two lines of the next variable. Half of them would mean that one is being passed over."""
        mark = _MARK.search(self.text, self.position)
        start = mark and _START.match(self.text, mark.start())
        if mark and not start:
            raise ValueError('a variable must start with "# name:" and then "# type:"')
        return start

    def variable(self, depth: int) -> tuple[str, Variable]:
        start = self.next_start()
        if start is None:
            raise ValueError("a cell or struct lacks members")
        self.position, self.count = start.end(), self.count + 1
        bounds.require_at_most(self.count, bounds.CONTAINERS, "variables and members")
        bounds.require_at_most(depth, bounds.NESTING, "levels of cells and structs")
        name, kind = start.groups()
        if kind.endswith("string"):
            return name, self._string()

        following = self.next_start()
        end = following.start() if following else len(self.text)
        body, self.position = self.text[self.position : end], end
        headers, shape, data = _layout(body)
        if _NUMERIC.fullmatch(kind):
            return name, _numeric(kind, headers, shape, data)
        length = _LENGTH.search(body)
        if length is None and kind.endswith(("struct", "class")):
            raise ValueError(f"{name} does not say how many fields it has")
        count = math.prod(shape) if kind == "cell" else int(length[1]) if length else 0
        members = dict(self.variable(depth + 1) for _ in range(count))
        is_container = kind in ("cell", "struct", "scalar struct")
        fields = members if kind == "scalar struct" else {}
        return name, Variable("container" if is_container else "object", shape, fields=fields)

    def _string(self) -> Variable:
        """Its rows are passed over by their lengths, since they may hold anything."""
        header, rows = _HEADER.match(self.text, self.position), []
        if header is None or header[1] not in ("elements", "ndims"):
            raise ValueError("a string does not say how many rows it has")
        self.position = header.end()
        for _ in range(int(header[2] or "") if header[1] == "elements" else 0):
            length = _LENGTH.match(self.text, self.position)
            if length is None:
                raise ValueError("a string lacks rows")
            self.position = length.end() + int(length[1]) + 1
            rows.append(self.text[length.end() : self.position - 1])
        text = "\n".join(rows)
        return Variable("text", (), lambda: np.array(text))


def _layout(body: str) -> tuple[dict[str, str], tuple[int, ...], str]:
    """The headers, the shape that they give, and the text after them."""
    headers, position = {}, 0
    while header := _HEADER.match(body, position):
        headers[header[1]], position = (header[2] or "").strip(), header.end()
    data = body[position:]
    if "ndims" in headers:
        sizes, _, data = data.partition("\n")
        return headers, tuple(map(int, sizes.split(maxsplit=64))), data
    keys = ("rows", "columns") if "rows" in headers else ("size", "size") if "size" in headers else ()
    return headers, tuple(int(headers[key]) for key in keys) or (1, 1), data


def _numeric(kind: str, headers: dict[str, str], shape: tuple[int, ...], data: str) -> Variable:
    if kind.endswith("range"):
        first, last, step = map(float, data.split(maxsplit=3)[:3])
        steps = (last - first) / step if step else last - 1
        # Octave allows the last step a few roundings, so that 0:0.1:0.3 has four entries.
        count = max(math.floor(steps * (1 + 1e-15)) + 1, 0) if math.isfinite(steps) else 0
        return Variable("numbers", (1, count), lambda: first + step * np.arange(count)[None])

    @damage_named("Octave")
    def unpack() -> np.ndarray:
        if kind.startswith("sparse"):
            count = min(int(headers["nnz"]), math.prod(shape))
            entries = _numbers(data, 3 * count, "complex" in kind).reshape(-1, 3)
            rows, columns = entries[:, :2].real.astype(int).T - 1
            return from_triplets(shape, rows, columns, entries[:, 2])
        if "diagonal" in kind:
            indices = np.arange(min(shape))
            return from_triplets(shape, indices, indices, _numbers(data, min(shape), "complex" in kind))
        if "permutation" in kind:
            rows = _numbers(data, shape[0], False).astype(int) - 1
            matrix = from_triplets(shape, rows, np.arange(shape[0]), np.ones(shape[0]))
            return matrix if headers["orient"] == "c" else matrix.T
        entries = _numbers(data, math.prod(shape), "complex" in kind)
        return entries.reshape(shape, order="F" if "ndims" in headers else "C")

    return Variable("numbers", shape, unpack)


def _numbers(data: str, count: int, is_complex: bool) -> np.ndarray:
    words = re.sub(r"[#%].*", "", data).replace("NA", "NaN").split(maxsplit=count)
    if len(words) != count:
        raise ValueError(f"a matrix does not have its {count} entries")
    if is_complex:
        return np.array([complex(*map(float, word.strip("()").split(",")[:2])) for word in words], complex)
    return np.array(words, float)
