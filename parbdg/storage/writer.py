"""Writing distributed arrays into one HDF5 file.

The leader alone creates the file and all its metadata, so ranks cannot disagree about it.
Then each rank fills its own part of the large datasets. These writes are independent ones,
because Open MPI's collective write reports success even when it fails.
"""

import ctypes
import errno
import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parbdg.arrays import Array, Box, batches
from parbdg.parallel.monitor import Interrupted
from parbdg.parallel.resources import format_bytes, free_disk
from parbdg.parallel.team import Team
from parbdg.storage.files import WriteError, reported, synced, when_whole

# MPI-IO counts bytes in 32 bits.
_MOST_ENTRIES_PER_CALL = 1 << 26
_HEAD_BYTES = 96  # HDF5's superblock.

# The leading indices, this rank's box (perhaps empty) in the remaining axes, and its values.
Block = tuple[tuple[int, ...], Box, Array]
# Bytes to allow for HDF5's own records: of each small dataset, and of the file.
_DATASET_OVERHEAD, _FILE_OVERHEAD = 1024, 8192


@dataclass(frozen=True)
class LargeDataset:
    """All ranks yield their blocks in step. What no block covers reads as zero."""

    shape: tuple[int, ...]
    blocks: Callable[[], Iterable[Block]]
    is_complex: bool = False


def writes_in_parallel() -> bool:
    return bool(h5py.get_config().mpi)


def _reserve(path: Path) -> None:
    """Meet a full disk here, on one rank, where the error is clean."""
    if sys.platform == "linux":
        # Unlike posix_fallocate, this does not fall back on writing every block.
        fallocate = ctypes.CDLL(None, use_errno=True).fallocate
        fallocate.argtypes = [ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64]
        with path.open("r+b") as file:
            failed = fallocate(file.fileno(), 0, 0, path.stat().st_size)
        if failed and (number := ctypes.get_errno()) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise OSError(number, os.strerror(number))


class _DeferringFile(io.FileIO):
    """Notes a failed write and carries on, since HDF5 crashes if it cannot write its metadata."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


@contextmanager
def editing(path: Path, new: bool) -> Iterator[Any]:
    """An HDF5 file for one process to change, on which a full disk is a plain OSError."""
    with _DeferringFile(path, "x+" if new else "r+") as raw:
        with h5py.File(raw, "w" if new else "r+") as file:
            yield file
        if raw.failure:
            raise raw.failure


def _open_unbuffered(path: Path) -> Any:
    """With a buffer, a write fails only when h5py drops the dataset, where no error is raised."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_sieve_buf_size(0)
    access.set_file_locking(False, True)
    return h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDWR, access))


def _create(
    path: Path,
    attributes: Mapping[str, Any],
    small: Mapping[str, Array],
    large: Mapping[str, LargeDataset],
) -> None:
    with editing(path, new=True) as file:
        file.attrs.update(attributes)
        for name, values in small.items():
            file[name] = values
        for name, dataset in large.items():
            # The space is never filled: a new file's holes are zeros already.
            plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            file.create_dataset(
                name, dataset.shape, complex if dataset.is_complex else float, dcpl=plan
            )
    _reserve(path)


def _write_block(dataset: Any, block: Block) -> None:
    leading, box, values = block
    if not values.size:
        return
    for rows in batches(len(values), max(_MOST_ENTRIES_PER_CALL // values[0].size, 1)):
        part = np.ascontiguousarray(values[rows], dtype=dataset.dtype)
        corner = (*leading, box[0].start + rows.start, *(axis.start for axis in box[1:]))
        place = dataset.id.get_space()
        place.select_hyperslab(corner, (1,) * len(leading) + part.shape)
        dataset.id.write(h5py.h5s.create_simple(part.shape), place, part)


def _rewrite_head(path: Path) -> None:
    """As HDF5 will when it closes the file. A full copy-on-write disk refuses even this."""
    with path.open("r+b") as file:
        head = file.read(_HEAD_BYTES)
        file.seek(0)
        file.write(head)


def _divert_to_null(path: Path) -> None:
    """Let HDF5 close a lost file. If its last write fails, it crashes or leaves ranks waiting."""
    with suppress(OSError), open(os.devnull, "r+b") as null:
        lost = path.stat()
        for handle in map(int, os.listdir("/dev/fd")):
            with suppress(OSError):
                if os.path.samestat(os.fstat(handle), lost):
                    os.dup2(null.fileno(), handle, inheritable=False)


class _Filler:
    """Writes blocks, and raises the failure of one rank on all."""

    def __init__(self, team: Team, path: Path, shown: Path) -> None:
        self.team, self.path, self.shown = team, path, shown
        self.parallel = team.size > 1 and writes_in_parallel()
        self.file: Any = None
        with team.together(), reported(shown):
            if self.parallel:
                self.file = h5py.File(path, "r+", driver="mpio", comm=team.comm)
                # Settles the size now, not in closing. Our own sync reports what fails here.
                with suppress(OSError, RuntimeError):
                    self.file.flush()
            elif team.leads:
                self.file = _open_unbuffered(path)

    def write(self, name: str, block: Block) -> None:
        failure = None
        for own in [block] if self.parallel else self.team.one_by_one(block):
            try:
                _write_block(self.file[name], own)
            except (OSError, RuntimeError) as error:
                failure = error
        with self.team.together(), reported(self.shown):
            if failure and self.parallel and not getattr(failure, "errno", None):
                # MPI-IO does not pass the system's reason on.
                raise OSError(
                    f"a write of rank {self.team.rank} failed, as on a full disk or quota"
                )
            if failure:
                raise failure

    def close(self) -> None:
        try:
            with self.team.together(), reported(self.shown):
                if self.team.leads:
                    _rewrite_head(self.path)
        except WriteError:
            _divert_to_null(self.path)
            raise
        finally:
            with self.team.together(), reported(self.shown):
                if self.file is not None:
                    self.file.close()


@contextmanager
def filling(team: Team, path: Path, shown: Path) -> Iterator[Callable[[str, Block], None]]:
    """Collective: writes blocks into a file's large datasets. They are on the disk at the end."""
    with synced(team, path, shown):
        filler = _Filler(team, path, shown)
        try:
            yield filler.write
        except (WriteError, Interrupted):
            with suppress(WriteError):
                filler.close()
            raise
        filler.close()


def write_file(
    team: Team,
    path: Path,
    force: bool,
    attributes: Mapping[str, Any],
    small: Mapping[str, Array],
    large: Mapping[str, LargeDataset],
) -> None:
    """Collective. `attributes` and `small` are taken from the leader."""
    with when_whole(team, path, force) as temporary:

        def create() -> None:
            size = sum(
                (16 if dataset.is_complex else 8) * prod(dataset.shape)
                for dataset in large.values()
            )
            size += sum(np.asarray(values).nbytes + _DATASET_OVERHEAD for values in small.values())
            size += _FILE_OVERHEAD
            with reported(path):
                if size > (free := free_disk(temporary.parent)):
                    raise WriteError(
                        f"cannot write {path}: it needs {format_bytes(size)} "
                        f"and the disk has room for {format_bytes(free)}"
                    )
                _create(temporary, attributes, small, large)

        team.decide(create)
        with filling(team, temporary, path) as write:
            for name, dataset in large.items():
                for block in dataset.blocks():
                    write(name, block)
