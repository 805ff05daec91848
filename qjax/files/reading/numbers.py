"""Numbers and matrices as people and programs write them."""

import cmath
import re
import unicodedata
from typing import Any

import numpy as np

from qjax._checks import InputError
from qjax._names import quote
from qjax.files.reading import bounds

_TOO_LARGE = f"the number is above the limit of {bounds.MAGNITUDE:g}. Check its exponent."
_TRUTH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


def tidy(text: str) -> str:
    """`text` with typographic minus signs, spaces and full-width digits made plain."""
    # Superscripts would otherwise turn into digits, and "10⁶" into 106.
    text = re.sub("[⁰¹²³⁴-⁹⁻]+", lambda match: "^" + match[0], text)
    return re.sub("[−–]", "-", unicodedata.normalize("NFKC", text)).replace("\u200b", "").strip()


def read_complex(value: Any) -> complex:
    """A finite number, given as one, as text such as "1-2i", or as {re, im}."""
    if isinstance(value, dict) and value and {str(key).lower() for key in value} <= {"re", "im"}:
        parts = {key.lower(): read_real(part) for key, part in value.items()}
        return complex(parts.get("re", 0.0), parts.get("im", 0.0))
    if isinstance(value, bool) or not isinstance(value, str | int | float | complex | np.number):
        raise InputError(f"expected a number, not {quote(value)}.")
    if isinstance(value, str) and "," in value:
        raise InputError(f"the comma in {quote(value)} is ambiguous. Use a decimal point and no separators.")
    try:
        if isinstance(value, str):
            number = complex(re.sub(r"i$", "j", re.sub(r" ?([+-]) ?", r"\1", tidy(value))))
        else:
            number = complex(value)
    except ValueError:
        raise InputError(f"expected a number, not {quote(value)}.") from None
    except OverflowError:
        raise InputError(_TOO_LARGE) from None
    if not cmath.isfinite(number):
        raise InputError(f"expected a finite number, not NaN or infinity ({quote(value)}).")
    if max(abs(number.real), abs(number.imag)) > bounds.MAGNITUDE:
        raise InputError(_TOO_LARGE)
    return number


def read_real(value: Any) -> float:
    number = read_complex(value)
    if number.imag:
        raise InputError(f"expected a real number, not {quote(value)}.")
    return number.real


def read_whole(value: Any) -> int:
    number = read_real(value)
    if not number.is_integer():
        raise InputError(f"expected a whole number, not {quote(value)}.")
    return int(number)


def read_truth(value: Any) -> bool:
    word = str(value).strip().lower() if isinstance(value, str | int) else ""
    if word not in _TRUTH:
        raise InputError(f"expected true or false, not {quote(value)}.")
    return _TRUTH[word]


def read_matrix(value: Any) -> np.ndarray:
    """A list of rows, or {re, im} holding two of them. A lone number or a flat list keeps its shape."""
    if isinstance(value, dict) and set(value) == {"re", "im"}:
        real, imaginary = read_matrix(value["re"]), read_matrix(value["im"])
        if real.shape != imaginary.shape:
            raise InputError(
                f"re has shape {real.shape} and im has shape {imaginary.shape}. They must agree."
            )
        return real + 1j * imaginary
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list):
        return _narrowed(np.array(read_complex(value)))
    bounds.require_matrix_size("the matrix", (len(value),))
    if not any(isinstance(row, list) for row in value):
        return _narrowed(_read_row(value, ""))
    for index, row in enumerate(value):
        if not isinstance(row, list):
            raise InputError(f"row [{index}] must be a list of numbers, not {quote(row)}.")
        bounds.require_matrix_size("the matrix", (len(value), len(row)))
        if len(row) != len(value[0]):
            raise InputError(
                f"row [{index}] has {len(row)} entries and row [0] has {len(value[0])}. They must agree."
            )
    return _narrowed(np.array([_read_row(row, f"[{index}]") for index, row in enumerate(value)]))


def write_matrix(matrix: Any) -> Any:
    """The inverse of `read_matrix`."""
    entries = np.asarray(matrix)
    if np.iscomplexobj(entries):
        return {"re": entries.real.tolist(), "im": entries.imag.tolist()}
    return entries.tolist()


def _read_row(row: list[Any], place: str) -> np.ndarray:
    if set(map(type, row)) <= {float} and (np.abs(row) <= bounds.MAGNITUDE).all():
        return np.array(row)
    entries = []
    for index, entry in enumerate(row):
        try:
            entries.append(read_complex(entry))
        except InputError as error:
            raise InputError(f"entry {place}[{index}]: {error}") from None
    return np.array(entries)


def _narrowed(matrix: np.ndarray) -> np.ndarray:
    return matrix if matrix.imag.any() else matrix.real
