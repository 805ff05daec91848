"""The variables of a saved workspace, described before any of them is unpacked."""

import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from qjax._checks import InputError
from qjax.files.reading import bounds

HOW_TO_SAVE_IN_MATLAB = (
    "In MATLAB or Octave, run [A, B, C, D, Ts] = ssdata(sys); save('plant.mat', 'A', 'B', 'C', 'D', 'Ts', "
    "'-v7')."
)


@dataclass(frozen=True)
class Variable:
    """One variable of a file. Most are never read, so what is wrong with one counts only when it is.

    Attributes:
        kind: an "object" may stand for anything, and a "container" is a cell or struct.
        unpack: gives the value; None for what qjax cannot read.
        fields: those of a single struct.
    """

    kind: Literal["numbers", "text", "container", "object"]
    shape: tuple[int, ...] = ()
    unpack: Callable[[], np.ndarray] | None = None
    fields: Mapping[str, "Variable"] = field(default_factory=dict)

    def read(self, name: str) -> np.ndarray:
        if self.unpack is None and self.kind == "text":
            raise InputError(
                f"{name} is a double-quoted MATLAB string, which only MATLAB can read. Save text in single "
                "quotation marks, and matrices as numbers."
            )
        if self.unpack is None:
            raise InputError(
                f"{name} must be a plain matrix or text, not a cell, struct or object, and qjax loads no "
                "pickle. Convert it first."
            )
        bounds.require_matrix_size(name, self.shape)
        return self.unpack()


Workspace = Mapping[str, Variable]


@contextmanager
def damage_named(program: str) -> Iterator[None]:
    """Turn what goes wrong in taking a file apart into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, ArithmeticError, struct.error, zlib.error) as error:
        raise InputError(
            f"the {program} file is damaged or cut short ({error!s:.80}). Save it again."
        ) from None


def from_triplets(
    shape: tuple[int, ...], rows: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """The dense form of a sparse matrix. An index out of range raises `ValueError`."""
    dense = np.zeros(shape, values.dtype)
    dense.flat[np.ravel_multi_index((rows, columns), shape)] = values
    return dense
