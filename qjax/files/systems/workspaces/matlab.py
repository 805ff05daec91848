"""The variables of a MATLAB file of version 5 to 7.

SciPy's reader trusts sizes and type codes, crashes on bad ones, and rounds a complex matrix to single
precision when MATLAB has packed its real part as 32-bit integers. So the format is read here.
"""

import struct
import zlib
from collections.abc import Iterator
from itertools import islice

import numpy as np

from qjax._checks import InputError
from qjax.files.reading import bounds
from qjax.files.systems.workspaces.variables import (
    HOW_TO_SAVE_IN_MATLAB,
    Variable,
    Workspace,
    damage_named,
    from_triplets,
)

Element = tuple[int, memoryview]  # a type code and its data

_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ENCODINGS = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_CELL, _STRUCT, _CHAR, _SPARSE, _LAST_NUMERIC, _OPAQUE = 1, 2, 4, 5, 15, 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_MOST_ELEMENTS = 7  # flags, shape, name, and the four parts of a complex sparse matrix
_LONGEST_HEADER = 256  # bytes of a name or a shape


def read_mat(content: bytes) -> Workspace:
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(
            f"this is a MATLAB v7.3 (HDF5) file, which qjax does not read. {HOW_TO_SAVE_IN_MATLAB}"
        )
    if content[124:128] not in (b"\x00\x01IM", b"\x01\x00MI"):
        raise InputError(
            f"this is not a MATLAB file of version 5 to 7, nor Octave's text format. {HOW_TO_SAVE_IN_MATLAB}"
        )
    order = "<" if content[126:128] == b"IM" else ">"
    variables, count = {}, 0
    with damage_named("MATLAB"):
        for body in _bodies(memoryview(content)[128:], order):
            name, variable = _variable(body, order, with_fields=True)
            count += 1 + len(variable.fields)
            bounds.require_at_most(count, bounds.VARIABLES, "variables")
            if name:  # MATLAB keeps the contents of all objects in a variable with no name
                variables[name] = variable
    return variables


def _bodies(data: memoryview, order: str) -> Iterator[memoryview]:
    room = bounds.ARRAY_FILE_BYTES
    for kind, body in _elements(data, order):
        if kind == _COMPRESSED:
            kind, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))
            room -= size
            if room < 0:
                raise InputError(
                    f"the file unpacks to more than the limit of {bounds.ARRAY_FILE_BYTES // 2**20} MB. Save "
                    "only A, B, C and D."
                )
            # The spare byte lets zlib reach the end of the stream, where it tests the checksum.
            body = memoryview(zlib.decompressobj().decompress(body, size + 9))[8:]
        if kind != _MATRIX:
            raise ValueError("an element is not a variable")
        yield body


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    """The type and content of each data element, as the MAT-file format lays them out."""
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        start, length = position + 8, 8 + (size if kind == _COMPRESSED else size + -size % 8)
        if kind >> 16:  # a small element shares eight bytes with its tag
            kind, size, start, length = kind & 0xFFFF, kind >> 16, position + 4, 8
        if start + size > min(len(data), position + length):
            raise ValueError("an element runs past its end")
        yield kind, data[start : start + size]
        position += length


def _variable(body: memoryview, order: str, with_fields: bool = False) -> tuple[str, Variable]:
    if not len(body):  # a field that was never set
        return "", Variable("numbers", (0, 0), lambda: np.zeros((0, 0)))
    elements = _elements(body, order)
    (_, first), (_, second), (_, third) = islice(elements, 3)
    flags, _ = struct.unpack(f"{order}II", first)
    kind = flags & 0xFF
    if kind == _OPAQUE:  # it has no shape: its name comes second, and its class fourth
        is_string = [_name(data) for _, data in islice(elements, 1)] == ["string"]
        return _name(second), Variable("text" if is_string else "object")
    name, shape = _name(third), tuple(np.frombuffer(second[:_LONGEST_HEADER], f"{order}i4").tolist())
    if kind == _STRUCT and shape == (1, 1) and with_fields:
        return name, Variable("container", shape, fields=_fields(elements, order))
    if not _CHAR <= kind <= _LAST_NUMERIC:
        return name, Variable("container" if kind in (_CELL, _STRUCT) else "object", shape)

    @damage_named("MATLAB")
    def unpack() -> np.ndarray:
        parts = list(islice(_elements(body, order), 3, _MOST_ELEMENTS))
        return _text(parts[0], order) if kind == _CHAR else _matrix(parts, flags, shape, order)

    return name, Variable("text" if kind == _CHAR else "numbers", shape, unpack)


def _fields(elements: Iterator[Element], order: str) -> Workspace:
    """The fields of a struct that may hold a system."""
    (_, length), (_, packed) = islice(elements, 2)
    (width,) = struct.unpack(f"{order}i", length)
    starts = range(0, len(packed), max(width, 1))[: bounds.VARIABLES]
    names = [_name(packed[start : start + width]) for start in starts]
    if not {"A", "a"} & set(names):
        return {}
    bodies = islice(elements, len(names))
    return {name: _variable(body, order)[1] for name, (_, body) in zip(names, bodies, strict=True)}


def _name(data: memoryview) -> str:
    return bytes(data[:_LONGEST_HEADER]).partition(b"\0")[0].decode("latin-1")


def _text(element: Element, order: str) -> np.ndarray:
    encoding = _ENCODINGS[element[0]]
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if order == "<" else "-be"
    return np.array(bytes(element[1]).decode(encoding, "replace"))


def _matrix(parts: list[Element], flags: int, shape: tuple[int, ...], order: str) -> np.ndarray:
    """MATLAB packs the real and the imaginary part each in the smallest type that holds it."""

    def numbers(index: int) -> np.ndarray:
        code, data = parts[index]
        return np.frombuffer(data, order + _NUMBERS[code])

    def values(index: int) -> np.ndarray:
        real = numbers(index).astype(float)
        if not flags & _COMPLEX_FLAG:
            return real
        return np.stack([real, numbers(index + 1)], axis=-1).view(complex).ravel()

    with np.errstate(invalid="ignore"):  # a NaN is reported later, by the name of its matrix
        if flags & 0xFF != _SPARSE:
            return values(0).reshape(shape, order="F")
        rows, starts = numbers(0).astype(int), numbers(1).astype(int)
        if len(shape) != 2 or len(starts) != shape[1] + 1 or starts[0] or (np.diff(starts) < 0).any():
            raise ValueError("a sparse matrix has its columns out of order")
        count = starts[-1]
        # MATLAB labels the bytes of a logical sparse matrix as doubles.
        entries = np.ones(len(rows)) if flags & _LOGICAL_FLAG else values(2)
    if count > min(len(rows), len(entries)):
        raise ValueError("a sparse matrix lacks entries")
    return from_triplets(
        shape, rows[:count], np.repeat(range(shape[1]), np.diff(starts)).astype(int), entries[:count]
    )
