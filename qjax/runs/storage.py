"""Writes that a crash cannot leave half done, and folders that one process owns."""

import hashlib
import json
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from qjax._checks import InputError

LOCK_FILE = ".lock"

_log = logging.getLogger("qjax")


def write_atomically(path: Path, content: str | bytes, durable: bool = True) -> None:
    """Readers see the old file or the whole new one; if `durable`, even after a power cut."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with open(partial, "wb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: Path, document: dict[str, Any]) -> None:
    write_atomically(path, _json_text(document) + "\n")


def fingerprint(data: Any) -> str:
    """A name for plain data that does not depend on the order of its keys."""
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=str).encode()).hexdigest()[:20]


@contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Create `folder` and keep other runs out of it. The lock ends with the process, however that ends."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    # A file and not the folder itself, whose lock would not reach the other nodes of an NFS mount.
    lock = FileLock(folder / LOCK_FILE)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another qjax is writing to {folder}. Wait, or change --out. If none is, remove "
            f"{lock.lock_file}."
        ) from None
    except (OSError, NotImplementedError) as error:  # some network file systems have no locks
        _log.warning("%s cannot be locked (%s), so make sure that no other run writes to it.", folder, error)
    try:
        yield
    finally:
        lock.release()


def _json_text(value: Any, indent: str = "") -> str:
    """Strict JSON with one key, or one row of a matrix, on each line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(key)}: {_json_text(entry, inner)}" for key, entry in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "[\n" + ",\n".join(inner + _json_text(row, inner) for row in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)
