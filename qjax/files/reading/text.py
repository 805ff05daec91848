"""JSON and TOML files as plain data, however they were saved."""

import json
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from qjax._checks import InputError
from qjax._names import quote
from qjax.files.reading import bounds
from qjax.files.reading.other_formats import binary_format, text_format

Document = dict[str, Any]
PathLike = str | os.PathLike[str]

# A string may be unterminated: a failed match would be tried again from every later quotation mark.
_JSON_STRINGS = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_TOML_STRINGS = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_LONG_DOTTED_KEY = re.compile(rf"(?:\.[\w \t-]++){{{bounds.NESTING}}}")


@contextmanager
def located(place: PathLike) -> Iterator[None]:
    """Start the message of any `InputError` with the place that it concerns."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def read_bytes(path: PathLike, limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports no size, so the read is bounded too.
            content = b"" if size > limit else file.read(size or limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', None) or error}.") from None
    if max(size, len(content)) > limit:
        raise InputError(f"the file is larger than the limit of {limit // 2**20} MB.")
    if not content:
        raise InputError("the file is empty.")
    return content


def read_text_file(path: PathLike) -> Document:
    """The table at the top of a JSON or TOML file."""
    return parse_text(decode(read_bytes(path, bounds.JSON_BYTES)), Path(path).suffix)


def parse_text(text: str, suffix: str = "") -> Document:
    try:
        return _parse(text, suffix)
    except InputError:
        _refuse_other_format(text_format(text, suffix))
        raise


def _refuse_other_format(description: str | None) -> None:
    if description:
        raise InputError(f"JSON or TOML is expected, but this is {description}") from None


def _parse(text: str, suffix: str) -> Document:
    if not text.strip():
        raise InputError("the file is empty.")
    is_json = text.lstrip().startswith("{") or suffix.lower() == ".json"
    if not is_json and len(text) > bounds.TOML_BYTES:
        raise InputError(
            f"a TOML file is limited to {bounds.TOML_BYTES // 2**20} MB. Use JSON, .npz or .mat."
        )
    _require_modest((_JSON_STRINGS if is_json else _TOML_STRINGS).sub("s", text))
    try:
        document = json.loads(text, object_pairs_hook=_unique_keys) if is_json else tomllib.loads(text)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"not valid {'JSON' if is_json else 'TOML'}: {error}.{_hint(text, error)}") from None
    if not isinstance(document, dict):
        raise InputError(f"the file must hold one table of keys and values, not {quote(document)}.")
    return document


def decode(content: bytes) -> str:
    _refuse_other_format(binary_format(content))
    encoding = json.detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} is not {encoding.upper().removesuffix('-SIG')} text (byte "
            f"0x{error.object[error.start]:02x}), and the file names no other encoding. Save it as UTF-8."
        ) from None
    return text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")


def _require_modest(structure: str) -> None:
    """Bound the parser's depth and memory from the punctuation outside strings, before it runs."""
    bounds.require_at_most(structure.count(","), bounds.VALUES, "values")
    containers = structure.count("[") + structure.count("{") + structure.count(":")
    bounds.require_at_most(containers, bounds.CONTAINERS, "lists, tables and keys")
    brackets = re.sub(r"[^\[\]{}]+", "", structure)[: 2 * containers]
    depth = np.cumsum([1 if bracket in "[{" else -1 for bracket in brackets]).max(initial=0)
    if depth > bounds.NESTING or _LONG_DOTTED_KEY.search(structure):
        raise InputError(f"lists and tables are nested deeper than the limit of {bounds.NESTING}.")


def _unique_keys(pairs: list[tuple[str, Any]]) -> Document:
    table: Document = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {quote(key)} appears twice in one table. Remove one.")
        table[key] = value
    return table


def _hint(text: str, error: ValueError) -> str:
    """The usual cause of a syntax error, judged from the line that the parser names."""
    match = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(match[1]) - 1] if match else ""
    if line.startswith("```"):
        return " Remove the Markdown code fence."
    if re.search("[“”‘’]", line):
        return " Replace the curly quotation marks by straight ones."
    if "\xa0" in line:
        return " Replace the no-break spaces by plain ones."
    if isinstance(error, json.JSONDecodeError):
        return " JSON allows no comments, single quotation marks or trailing commas."
    if re.search(r"=\s*[-+]?[\d.]+ ?[a-zA-Zµμ°]{2}", line[:500]):
        return ' A value with a unit needs quotation marks, as in "2.6 MHz".'
    return ""
