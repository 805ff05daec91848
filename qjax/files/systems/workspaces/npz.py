"""The arrays of a NumPy archive, checked for size and type before they are unpacked."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from qjax._checks import InputError
from qjax.files.reading import bounds
from qjax.files.systems.workspaces.variables import Variable, Workspace

HOW_TO_SAVE_IN_NUMPY = 'Save it with numpy.savez("plant.npz", A=A, B=B, C=C, D=D).'
_DAMAGE = (
    *(ValueError, TypeError, OSError, EOFError, RuntimeError, OverflowError, SyntaxError),
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError),
)
_HEADER_BYTES = 4096


def read_npz(content: bytes) -> Workspace:
    """Nothing is ever unpickled."""
    # Each member has this signature in the directory, which `ZipFile` would list whole.
    bounds.require_at_most(content.count(b"PK\x01\x02"), bounds.VARIABLES, "arrays")
    with _damage_named():
        archive = zipfile.ZipFile(io.BytesIO(content))
        return {
            member.filename.removesuffix(".npy"): _variable(archive, member) for member in archive.infolist()
        }


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"this is not a whole .npz archive ({error}). {HOW_TO_SAVE_IN_NUMPY}") from None


def _variable(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Variable:
    # Python unpacks the other methods with no bound on memory, and NumPy never writes them.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(
            f"the file is compressed by a method that NumPy does not use. {HOW_TO_SAVE_IN_NUMPY}"
        )
    with archive.open(member) as file:
        header = io.BytesIO(file.read(_HEADER_BYTES))
    try:
        is_first_version = np.lib.format.read_magic(header) == (1, 0)
        read_header = (
            np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read_header(header)
    except ValueError:  # not an array, or a record with a long list of fields
        return Variable("object")
    if dtype.kind not in "biufcUS":
        return Variable("container" if dtype.names or shape else "object", shape)

    @_damage_named()
    def unpack() -> np.ndarray:
        if member.file_size > bounds.ARRAY_FILE_BYTES:
            raise InputError(
                f"the file unpacks to more than the limit of {bounds.ARRAY_FILE_BYTES // 2**20} MB."
            )
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise ValueError(f"{member.filename} is shorter than its shape")
        with archive.open(member) as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
        return array.astype(str) if dtype.kind == "S" else array

    return Variable("text" if dtype.kind in "US" else "numbers", shape, unpack)
