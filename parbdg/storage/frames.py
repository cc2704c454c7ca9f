"""Where the frames of an evolution are: in its file, or until it is saved in a scratch file."""

import tempfile
import weakref
from math import prod
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from parbdg.arrays import Array, Box, box_shape, whole_box
from parbdg.errors import InputError
from parbdg.parallel.resources import format_bytes, free_disk
from parbdg.parallel.team import Team
from parbdg.storage.evolution_file import EVOLUTION, PSI, Record, empty_rows
from parbdg.storage.files import WriteError, reported
from parbdg.storage.reader import open_ours
from parbdg.storage.result_file import output_box

_BYTES_PER_VALUE = np.dtype(complex).itemsize
# Frames up to this size stay in memory, so that thousands of small evolutions need no open files.
_MOST_BYTES_IN_MEMORY = 1 << 22


class Frames(Protocol):
    team: Team
    box: Box

    def read(self, frame: int) -> Array:
        """This rank's box of psi."""


def _refusal(count: int, size: int, place: object, free: int) -> str:
    return (
        f"{count} frames need {format_bytes(size)}, but the disk of {place} has room for "
        f"{format_bytes(free)}; ask for fewer frames"
    )


def check_room(path: Path, count: int, shape: tuple[int, ...]) -> None:
    """Refuse so many frames of this shape, unless they fit into the place of the file `path`."""
    row = sum(values.nbytes for values in empty_rows(1, shape[0], len(shape) - 1).values())
    size = count * (_BYTES_PER_VALUE * prod(shape) + row)
    with reported(path):
        free = free_disk(path) + (path.stat().st_size if path.is_file() else 0)
    if size > free:
        raise WriteError(f"{_refusal(count, size, path, free)}, or choose another disk")


class ScratchFrames:
    """Each rank keeps its own box in a file without a name, which goes with this object."""

    def __init__(self, team: Team, count: int, shape: tuple[int, ...]) -> None:
        self.team = team
        self.box = output_box(shape[1:], team)
        self._shape = (shape[0], *box_shape(self.box))
        self._bytes = _BYTES_PER_VALUE * prod(self._shape)
        self._folder = Path(tempfile.gettempdir())
        size = count * self._bytes * team.ranks_on_node()
        with team.together():
            if size > max(free := free_disk(self._folder), _MOST_BYTES_IN_MEMORY):
                refusal = _refusal(count, size, self._folder, free)
                raise WriteError(f"{refusal}, or set TMPDIR to a folder on another disk")
        self._open()

    def _open(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, psi: Array) -> None:
        """Collective. All frames are written before any is read."""
        with self.team.together(), reported(self._folder):
            self._file.write(np.ravel(psi).view(np.uint8).data)
            self._file.flush()

    def read(self, frame: int) -> Array:
        psi = np.empty(prod(self._shape), complex)
        self._file.seek(frame * self._bytes)
        self._file.readinto(psi.view(np.uint8).data)
        return psi.reshape(self._shape)

    def __getstate__(self) -> dict[str, Any]:
        self._file.seek(0)
        return vars(self) | {"_file": self._file.read()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open()
        self._file.write(state["_file"])


class StoredFrames:
    """The file is opened for each frame, so that it is never held open."""

    def __init__(self, path: Path, record: Record) -> None:
        self.team = Team()
        self.box = whole_box(record.frame_shape[1:])
        self._path, self._record = path.absolute(), record

    def read(self, frame: int) -> Array:
        with open_ours(self._path, EVOLUTION) as file:
            for name in ("energy", "rms_size"):
                known = self._record.done(name)
                if not np.array_equal(file[name][: len(known)], known):
                    raise InputError(f"{self._path} has changed since it was loaded; load it again")
            return np.asarray(file[PSI][frame])
