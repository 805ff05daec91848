"""Matrices from a NumPy archive, checked for size and type before they are unpacked."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable

import numpy as np

from qjax._checks import InputError
from qjax.files.reading import bounds

_HOW_TO_SAVE = 'Save it with numpy.savez("plant.npz", A=A, B=B, C=C, D=D).'
_DAMAGE = (
    *(ValueError, TypeError, OSError, EOFError, RuntimeError, OverflowError, SyntaxError),
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError),
)
_HEADER_BYTES = 4096


def read_npz(content: bytes, wanted: Callable[[str], bool]) -> dict[str, np.ndarray]:
    """The arrays whose names are `wanted`. Nothing is ever unpickled."""
    # Each member has this signature in the directory, which `ZipFile` would list whole.
    bounds.require_at_most(content.count(b"PK\x01\x02"), bounds.VARIABLES, "arrays")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings(action="ignore"):
            members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
            members = {name: member for name, member in members.items() if wanted(name)}
            if sum(member.file_size for member in members.values()) > bounds.ARRAY_FILE_BYTES:
                raise InputError(
                    f"the file unpacks to more than the limit of {bounds.ARRAY_FILE_BYTES // 2**20} MB."
                )
            arrays = {name: _read_member(archive, member, name) for name, member in members.items()}
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"this is not a whole .npz archive ({error}). {_HOW_TO_SAVE}") from None
    if not {"A", "D"} & {name.upper() for name in arrays}:
        raise InputError(f"the file has no arrays named A, B, C and D. {_HOW_TO_SAVE}")
    return arrays


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> np.ndarray:
    # Python unpacks the other methods with no bound on memory, and NumPy never writes them.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is compressed by a method that NumPy does not use. {_HOW_TO_SAVE}")
    with archive.open(member) as file:
        header = io.BytesIO(file.read(_HEADER_BYTES))
        is_first_version = np.lib.format.read_magic(header) == (1, 0)
        read_header = (
            np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read_header(header)
        bounds.require_matrix_size(name, shape)
        if dtype.kind not in "biufcU":
            raise InputError(
                f"{name} holds Python objects or records, and qjax loads no pickle. Convert it to a dense "
                "array of numbers first."
            )
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise ValueError(f"{name} is shorter than its shape")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)
