"""like_windows.py ARGUMENTS: the command, without what Windows lacks and under its file rules."""

import ctypes
import errno
import fcntl
import os
import signal
import subprocess  # noqa: F401  (these choose their system as they load)
import sys
from contextlib import suppress
from types import SimpleNamespace

import h5py  # noqa: F401
import threadpoolctl  # noqa: F401


def refuse_while_open(change):
    def refusing(*paths, **options):
        for path in filter(os.path.exists, paths):
            for handle in os.listdir("/dev/fd"):
                with suppress(FileNotFoundError):
                    if os.path.samefile(path, f"/dev/fd/{handle}"):
                        raise PermissionError(errno.EACCES, "in use", path)
        return change(*paths, **options)

    return refusing


def fsync(handle):
    if fcntl.fcntl(handle, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
        raise OSError(errno.EBADF, "not open for writing")


def open_no_directory(path, *arguments, plain_open=os.open, **options):
    if os.path.isdir(path):
        raise PermissionError(errno.EACCES, "a directory", path)
    return plain_open(path, *arguments, **options)


def locking(handle, mode, count):
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise PermissionError(errno.EACCES, "locked") from None


def answer(words, value):
    words[1] = value
    return 1


if __name__ == "__main__":
    sys.modules.update(resource=None, fcntl=None, mpi4py=None)
    sys.modules["msvcrt"] = SimpleNamespace(locking=locking, LK_NBLCK=2)
    del signal.SIGUSR1, os.sysconf, os.sched_getaffinity
    os.unlink, os.rename, os.replace = map(refuse_while_open, (os.unlink, os.rename, os.replace))
    os.fsync, os.open = fsync, open_no_directory
    ctypes.windll = SimpleNamespace(
        kernel32=SimpleNamespace(
            GlobalMemoryStatusEx=lambda status: answer(status, 7 << 30),
            K32GetProcessMemoryInfo=lambda _, counters, size: answer(counters, 123 << 20),
        )
    )
    from parbdg.cli.main import main
    from parbdg.parallel import resources
    from parbdg.storage import writer

    resources._PROC = resources._CPUS = resources.Path("absent")
    resources.sys = writer.sys = SimpleNamespace(**vars(sys) | {"platform": "win32"})
    resources.ctypes = writer.ctypes = SimpleNamespace(**vars(ctypes) | {"CDLL": None})
    sys.exit(main(sys.argv[1:]))
