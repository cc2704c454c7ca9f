"""Claiming an output, and making a file appear only when it is whole."""

import errno
import glob
import os
import secrets
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from parbdg.errors import InputError
from parbdg.parallel.resources import system_module
from parbdg.parallel.team import Team

_TOKEN_DIGITS = 8
_PATIENCE_SECONDS = 2.0
_SECONDS_BETWEEN_FLUSHES = 0.2


class WriteError(InputError):
    """A file could not be written."""


def write_error(path: Path, error: Exception) -> WriteError:
    number = getattr(error, "errno", None)
    reason = os.strerror(number) if number else str(error).splitlines()[0]
    return WriteError(f"cannot write {path}: {reason}")


@contextmanager
def reported(path: Path) -> Iterator[None]:
    """Turn what the system or HDF5 raises into a WriteError about `path`."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise write_error(path, error) from None


def beside(path: Path, suffix: str) -> Path:
    return Path(f"{path}{suffix}")


def _real(path: Path) -> Path:
    """An output may be a link, as to a scratch disk; the file behind it is what is written."""
    return Path(os.path.realpath(path))


def discard(*paths: Path) -> None:
    """A file that cannot be tidied away is no reason to fail a run."""
    for path in paths:
        with suppress(OSError):
            path.unlink()


def _temporary_name(path: Path) -> Path:
    return beside(path, f".{secrets.token_hex(_TOKEN_DIGITS // 2)}.writing")


def check_output(path: Path, force: bool, switch: str = "--force") -> None:
    """Refuse an output that exists, or that could not be written later."""
    try:
        if path.is_dir():
            raise InputError(f"the output {path} is a directory; name a file")
        if path.exists() and not path.is_file():
            raise InputError(f"the output {path} is not a regular file")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path} exists; choose another name, or replace it with {switch}")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no directory {path.parent}")
        for target in (path, beside(path, ".checkpoint")):
            probe = _temporary_name(_real(target))
            probe.touch()
            probe.unlink()
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise write_error(path, error) from None


def _lock(handle: int) -> None:
    if fcntl := system_module("fcntl"):
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    elif msvcrt := system_module("msvcrt"):
        msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
    else:
        raise OSError(errno.ENOLCK, "no locks")


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The kernel drops the lock when its process dies, so a killed run never blocks the next."""
    lock = beside(_real(path), ".lock")
    # A launcher can return a moment before its killed ranks are gone.
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        with reported(path):
            handle = os.open(lock, os.O_CREAT | os.O_RDWR, 0o666)
        exclusive = True
        try:
            _lock(handle)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                os.close(handle)
                if time.monotonic() < deadline:
                    time.sleep(0.05)
                    continue
                raise InputError(f"another run is writing {path}; choose another output") from None
            # A file system without locks. Unique temporary names still keep two runs apart.
            exclusive = False
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(handle), os.stat(lock)):
                break
        os.close(handle)
    try:
        for kind in ("", ".checkpoint", ".partial") if exclusive else ():
            target = _real(beside(path, kind))
            pattern = f"{glob.escape(target.name)}.{'[0-9a-f]' * _TOKEN_DIGITS}.writing"
            discard(*target.parent.glob(pattern))
        yield
    finally:
        discard(lock)
        os.close(handle)
        if not system_module("fcntl"):
            discard(lock)  # Windows removes a file only when nobody has it open.


@contextmanager
def claim(team: Team, path: Path) -> Iterator[None]:
    """Keep other runs away from an output, and clear what a killed one left half written."""
    with ExitStack() as held:
        team.decide(lambda: held.enter_context(_locked(path)))
        yield


class Earlier(NamedTuple):
    """What an earlier run has left for this one."""

    is_finished: bool
    has_checkpoint: bool
    again: str
    """The flags with which a later run goes on from this one."""


@contextmanager
def resumable(team: Team, output: Path, force: bool, resume: bool) -> Iterator[Earlier]:
    """Claim an output, and refuse to overwrite it or its checkpoint unless a flag says so."""
    checkpoint = beside(output, ".checkpoint")
    team.decide(lambda: check_output(output, force or resume))
    with claim(team, output):
        has_output, has_checkpoint = team.decide(lambda: (output.exists(), checkpoint.exists()))
        is_finished = resume and has_output and not force
        if not is_finished:
            team.decide(lambda: check_output(output, force))
        if has_checkpoint and not (resume or force):
            raise InputError(
                f"{checkpoint} holds an unfinished run; go on with --resume, "
                "or start afresh with --force"
            )
        # An earlier output stays in place until the new one is whole.
        again = "--resume --force" if has_output else "--resume"
        yield Earlier(is_finished, resume and has_checkpoint, again)


@contextmanager
def synced(team: Team, temporary: Path, path: Path) -> Iterator[None]:
    """When the block ends well, what each rank wrote in it is on the disk.

    Every node has its own cache, and a delayed failure is told only to handles that were open.
    """
    finished = threading.Event()

    def flush() -> None:
        # The leader sends data to the disk while more is being made, so that the end is short.
        while team.leads and not finished.wait(_SECONDS_BETWEEN_FLUSHES):
            os.fsync(file.fileno())

    with ExitStack() as stack:
        with team.together(), reported(path):
            file = stack.enter_context(temporary.open("r+b"))
        flushing = stack.enter_context(ThreadPoolExecutor(1)).submit(flush)
        try:
            yield
        finally:
            finished.set()
        with team.together(), reported(path):
            flushing.result()
            os.fsync(file.fileno())
            file.close()


def _sync_directory(directory: Path) -> None:
    """Else a crash could undo the rename, yet keep the removal of the checkpoint."""
    try:
        handle = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
    except OSError as error:
        # Windows and some file systems cannot sync a directory, which is no failure.
        if error.errno in (errno.EIO, errno.ENOSPC, errno.EDQUOT):
            raise


def _rename(temporary: Path, path: Path, force: bool) -> None:
    if not force:
        # Unlike a rename, a link fails if the name was taken meanwhile.
        with suppress(OSError):
            os.link(temporary, path)
            return
        if os.path.lexists(path):
            kept = temporary.rename(temporary.with_suffix(".h5"))
            raise InputError(f"{path} appeared during the run; this result is in {kept}")
    os.replace(temporary, path)


def publish(temporary: Path, path: Path, force: bool) -> None:
    with reported(path):
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        _rename(temporary, path, force)
        _sync_directory(path.parent)


@contextmanager
def when_whole(team: Team, path: Path, force: bool) -> Iterator[Path]:
    """A temporary name to write to. It becomes `path` if the block ends well."""
    path = _real(path)
    temporary = team.share(_temporary_name(path))
    try:
        yield temporary
        team.decide(lambda: publish(temporary, path, force))
    finally:
        if team.leads:
            discard(temporary)
