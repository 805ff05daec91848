"""The state of a search on disk: named arrays in an .npz file, with no pickle."""

import io
import logging
import math
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from qjax._checks import InputError
from qjax.files.reading import bounds
from qjax.files.reading.text import located
from qjax.runs.checkpoint_names import FINISHED, OF_EACH_START, named_arrays
from qjax.runs.storage import write_atomically

KEPT = 2  # the newest, and one to fall back to
MOST_PADDING = 4096  # starts; a bound on what a checkpoint's own header can make this read

_NAME = re.compile(r"modes(\d+)(?:-repeat(\d+))?-step(\d+)\.npz")
_DAMAGE = (zipfile.BadZipFile, EOFError, OSError, KeyError, ValueError, RuntimeError)
_log = logging.getLogger("qjax")


class Misfit(InputError):
    """A checkpoint's arrays are not those of the search."""


class Turn(NamedTuple):
    """One of a run's searches: its modes, and how many came before it with as many."""

    modes: int
    repeat: int = 0


@dataclass(frozen=True)
class Checkpoints:
    """The checkpoints of one run, which may take several searches.

    Attributes:
        identity: the fingerprint of the run's problem and settings.
    """

    folder: Path
    identity: str

    def save(self, turn: Turn, step: int, state: Any) -> None:
        header = {"format": np.array(bounds.FORMAT), "identity": np.array(self.identity, "S64")}
        arrays: dict[str, Any] = header | {
            name: np.asarray(leaf) for name, leaf in named_arrays(state).items()
        }
        content = io.BytesIO()
        np.savez(content, **arrays)
        self.folder.mkdir(exist_ok=True)
        repeat = f"-repeat{turn.repeat}" if turn.repeat else ""
        write_atomically(self.folder / f"modes{turn.modes}{repeat}-step{step:08}.npz", content.getvalue())
        for _, path in self._of(turn)[KEPT:]:
            path.unlink()

    def has(self, turn: Turn) -> bool:
        return bool(self._of(turn))

    def restore(self, turn: Turn, template: Any) -> tuple[int, Any] | None:
        """The step and state of the newest whole checkpoint, shaped like `template`."""
        for step, path in self._of(turn):
            try:
                with located(path), zipfile.ZipFile(path) as archive:
                    return step, self._read(archive, template)
            except InputError:
                raise
            except _DAMAGE:
                _log.warning("%s is damaged, so the search resumes from before it.", path)
        return None

    def discard_after(self, turn: Turn, step: int) -> None:
        for place, path in saved_checkpoints(self.folder).items():
            if place > (turn, step):
                path.unlink()

    def _of(self, turn: Turn) -> list[tuple[int, Path]]:
        saved = saved_checkpoints(self.folder).items()
        return sorted(((step, path) for (whose, step), path in saved if whose == turn), reverse=True)

    def _read(self, archive: zipfile.ZipFile, template: Any) -> Any:
        bounds.require_known_format(int(_array(archive, "format", (), np.dtype(int))))
        if _array(archive, "identity", (), np.dtype("S64")).item() != self.identity.encode():
            raise InputError(
                "this checkpoint belongs to another problem, or to other settings. Remove it, or start "
                "again with --overwrite."
            )
        wanted = named_arrays(template)
        if {f"{name}.npy" for name in ("format", "identity", *wanted)} != set(archive.namelist()):
            raise _misfit()
        leaves = [_leaf(archive, name, leaf) for name, leaf in wanted.items()]
        return jax.device_put(jax.tree.unflatten(jax.tree.structure(template), leaves))


def saved_checkpoints(folder: Path) -> dict[tuple[Turn, int], Path]:
    """The files by their search and step."""
    matches = ((_NAME.fullmatch(path.name), path) for path in folder.glob("*.npz"))
    return {
        (Turn(int(match[1]), int(match[2] or 0)), int(match[3])): path for match, path in matches if match
    }


def _leaf(archive: zipfile.ZipFile, name: str, like: Any) -> np.ndarray:
    """The starts are padded to whole groups, whose size depends on the release and on the devices."""
    if not name.startswith(OF_EACH_START):
        return _array(archive, name, like.shape, like.dtype)
    wanted, stored = like.shape[0], _padded_starts(archive)
    bounds.require_at_most(stored, 2 * wanted + MOST_PADDING, "starts in the checkpoint")
    array = _array(archive, name, (stored, *like.shape[1:]), like.dtype)
    padding = np.repeat(array[-1:], max(wanted - stored, 0), axis=0)
    return np.concatenate([array[:wanted], padding | True if name == FINISHED else padding])


def _padded_starts(archive: zipfile.ZipFile) -> int:
    with archive.open(f"{FINISHED}.npy") as member:
        np.lib.format.read_magic(member)
        return math.prod(np.lib.format.read_array_header_1_0(member)[0])


def _array(archive: zipfile.ZipFile, name: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """One member. Its expected size bounds the read, whatever its header claims."""
    size = math.prod(shape) * dtype.itemsize
    if archive.getinfo(f"{name}.npy").file_size > size + 4096:
        raise _misfit()
    member = io.BytesIO(archive.read(f"{name}.npy"))  # reading it whole checks its CRC
    np.lib.format.read_magic(member)
    found_shape, by_columns, found_dtype = np.lib.format.read_array_header_1_0(member)
    if (found_shape, found_dtype) != (shape, dtype):
        raise _misfit()
    return np.frombuffer(member.read(), dtype).reshape(shape, order="F" if by_columns else "C")


def _misfit() -> Misfit:
    return Misfit(
        "this checkpoint does not fit the search. Resume with the versions and devices in run.json, or "
        "start again with --overwrite."
    )
