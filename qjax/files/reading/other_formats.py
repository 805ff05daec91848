"""What a file is when it is not JSON or TOML, so that the message is not about their syntax."""

import re

_AS_PLANT = 'To use it as a plant, give its name as "file" in the plant table of a problem file.'
_AS_SYSTEM = "A system needs its matrices by name: save A, B, C and D in a .json, .mat or .npz file."

_SIGNATURES = {
    b"MATLAB": f"a binary file from MATLAB. {_AS_PLANT}",
    b"\x93NUMPY": f"a binary file with a single NumPy array. {_AS_SYSTEM}",
    b"\x89HDF": f"a binary file in HDF5 format. {_AS_SYSTEM}",
    b"Octave-1-": "a binary file from Octave. Save it with the option -v7.",
    b"\xd0\xcf\x11\xe0": f"a binary file from Excel or Word. {_AS_SYSTEM}",
    b"\x1f\x8b": "a binary file compressed with gzip. Unpack it first.",
    b"\x80\x04": f"a binary file from pickle, which qjax never loads. {_AS_SYSTEM}",
    b"\x80\x05": f"a binary file from pickle, which qjax never loads. {_AS_SYSTEM}",
    b"%PDF": "a PDF document.",
    b"\x89PNG": "a picture.",
    b"\xff\xd8\xff": "a picture.",
}
_TABLE = f"a table of values, such as a CSV file. {_AS_SYSTEM}"
_SUFFIXES = {
    ".csv": _TABLE,
    ".tsv": _TABLE,
    ".m": f"a MATLAB script, which qjax does not run. {_AS_SYSTEM}",
    ".py": f"a Python script, which qjax does not run. {_AS_SYSTEM}",
    ".yaml": "YAML.",
    ".yml": "YAML.",
}
_OCTAVE = re.compile(r"^[#%] name: .*\n[#%] type: ", re.MULTILINE)
# Enough of a file to judge it by.
OPENING = 4096


def binary_format(content: bytes) -> str | None:
    """The end of a sentence that starts "this is", for a file with a known signature."""
    if content.startswith(b"PK\x03\x04"):
        if b".npy" in content[:OPENING]:
            return f"a binary file from NumPy. {_AS_PLANT}"
        return f"a binary file in zip format, such as a spreadsheet. {_AS_SYSTEM}"
    return next((kind for signature, kind in _SIGNATURES.items() if content.startswith(signature)), None)


def is_octave_text(text: str) -> bool:
    return _OCTAVE.search(text, 0, OPENING) is not None


def text_format(text: str, suffix: str) -> str | None:
    """The same, for text that is known not to parse."""
    if is_octave_text(text):
        return f"in Octave's text format. {_AS_PLANT}"
    if suffix.lower() in _SUFFIXES:
        return _SUFFIXES[suffix.lower()]
    lines = [line.strip() for line in text[:OPENING].splitlines()]
    lines = [line for line in lines if line and not line.startswith(("#", "%"))]
    opening = "\n".join(lines)
    if opening.startswith("<"):
        return "XML or a web page."
    if opening.startswith("{\\rtf"):
        return "rich text. Save it as plain text."
    if not lines or re.search(r"[={\[]", opening.removeprefix("sep=")):
        return None
    if re.match(r"---|[\w-]+:(\s|$)", opening):
        return "YAML."
    is_row = re.compile(r".*[,;\t].*|[-+.\deEij ]+").fullmatch
    return _TABLE if 2 * sum(map(bool, map(is_row, lines))) > len(lines) else None
