"""Matrices from a MATLAB file, checked for size before SciPy unpacks them."""

import io
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator

import numpy as np

from qjax._checks import InputError
from qjax.files.reading import bounds

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR, _SPARSE, _LAST_NUMERIC = 4, 5, 15
_COMPLEX_FLAG = 0x800
_HOW_TO_SAVE = "In MATLAB, run [A, B, C, D] = ssdata(sys); save('plant.mat', 'A', 'B', 'C', 'D', '-v7')."
_DAMAGE = (ValueError, TypeError, IndexError, OSError, OverflowError, struct.error, zlib.error, Warning)


def read_mat(content: bytes, wanted: Callable[[str], bool]) -> dict[str, np.ndarray]:
    """The variables whose names are `wanted`, as dense arrays."""
    import scipy.io

    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"this is a MATLAB v7.3 (HDF5) file, which qjax does not read. {_HOW_TO_SAVE}")
    if content[124:128] not in (b"\x00\x01IM", b"\x01\x00MI"):
        raise InputError(f"this is not a MATLAB file of version 5 to 7. {_HOW_TO_SAVE}")
    order = "<" if content[126:128] == b"IM" else ">"
    try:
        kept = [body for body in _variables(memoryview(content)[128:], order) if _vet(body, order, wanted)]
        # SciPy sees only the variables that passed.
        packed = [part for body in kept for part in (struct.pack(f"{order}II", _MATRIX, len(body)), body)]
        with warnings.catch_warnings(action="error"):
            # SciPy's default sparse type is changing, and either one will do.
            warnings.simplefilter("ignore", DeprecationWarning)
            loaded = scipy.io.loadmat(io.BytesIO(b"".join([b"MATLAB".ljust(124), content[124:128], *packed])))
        variables = {name: _dense(value) for name, value in loaded.items() if wanted(name)}
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the MATLAB file is damaged or cut short ({error}). Save it again.") from None
    if not {"A", "D"} & {name.upper() for name in variables}:
        raise InputError(f"the file has no matrices named A, B, C and D. {_HOW_TO_SAVE}")
    return variables


def _variables(data: memoryview, order: str) -> Iterator[memoryview]:
    room = bounds.ARRAY_FILE_BYTES
    for count, (kind, body) in enumerate(_elements(data, order), start=1):
        bounds.require_at_most(count, bounds.VARIABLES, "variables")
        if kind == _COMPRESSED:
            kind, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))
            room -= size
            if room < 0:
                raise InputError(
                    f"the file unpacks to more than the limit of {bounds.ARRAY_FILE_BYTES // 2**20} MB. Save "
                    "only A, B, C and D."
                )
            body = memoryview(zlib.decompressobj().decompress(body, size + 8))[8:]
        if kind == _MATRIX and len(body):
            yield body


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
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


def _vet(body: memoryview, order: str, wanted: Callable[[str], bool]) -> bool:
    """Whether to load this variable. SciPy trusts shapes and type codes, and crashes on bad ones."""
    elements = _elements(body, order)
    header = [next(elements, (0, memoryview(b"")))[1] for _ in range(3)]
    name = bytes(header[2][:64]).decode("latin-1")
    if not wanted(name):
        return False
    flags, _ = struct.unpack(f"{order}II", header[0])
    kind = flags & 0xFF
    if not _CHAR <= kind <= _LAST_NUMERIC:
        raise InputError(f"{name} must be a numeric matrix, not a cell, struct or object. {_HOW_TO_SAVE}")
    bounds.require_matrix_size(name, tuple(np.frombuffer(header[1][:64], f"{order}i4").tolist()))
    parts = (3 if kind == _SPARSE else 1) + bool(flags & _COMPLEX_FLAG)
    codes = [code for _, (code, _) in zip(range(parts + 1), elements, strict=False)]
    if len(header[1]) != 8 or len(codes) != parts or not set(codes) <= _PLAIN_TYPES:
        raise ValueError(f"{name} is not laid out as a matrix")
    return True


def _dense(value: np.ndarray) -> np.ndarray:
    import scipy.sparse

    if not scipy.sparse.issparse(value):
        return np.asarray(value)
    sparse = scipy.sparse.csc_array(value)
    sparse.check_format(full_check=True)
    if (np.diff(sparse.indptr) < 0).any():
        raise ValueError("a sparse matrix has its columns out of order")
    return sparse.toarray()
