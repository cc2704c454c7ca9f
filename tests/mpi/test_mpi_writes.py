"""A file that some rank could not write or sync never takes the place of a good one."""

import errno
import os
import resource

import pytest
from mpi4py import MPI
from runs import SMALL_CASES, Stopper, run

from parbdg import InputError
from parbdg.storage import writer

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD
CASE = SMALL_CASES["lopsided"]


def set_quota(patch, share, struck):
    """Without fallocate, the system refuses to write beyond a share of each open file."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    class Limited(writer._Filler):
        def __init__(self, team, path, shown):
            super().__init__(team, path, shown)
            if struck:
                size = int(share * path.stat().st_size)
                resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))

        def close(self):
            try:
                super().close()
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    patch.setattr(writer, "_reserve", lambda path: None)
    patch.setattr(writer, "_Filler", Limited)


def files_in(folder, comm):
    comm.Barrier()
    found = {path.name: path.read_bytes() for path in folder.iterdir()}
    comm.Barrier()
    return found


@pytest.mark.parametrize("name", ["a.h5", "a.h5.checkpoint"])
@pytest.mark.parametrize("ranks", [3, 4])
def test_earlier_file_outlasts_every_failure(ranks, name, split, folder, monkeypatch):
    comm = split(ranks, 4 - ranks)
    if WORLD.rank >= ranks:
        return
    whole = Stopper()
    run(CASE, folder / "a.h5", whole, comm)
    # This leaves a checkpoint with every mode, so that each further run only writes.
    run(CASE, folder / "a.h5", Stopper(whole.polls), comm, force=True)
    before = files_in(folder, comm)
    assert name in before

    def assert_fails(reason):
        monitor = Stopper() if name == "a.h5" else Stopper(whole.polls // 100 + 4)
        with pytest.raises(InputError, match=f"cannot write .*{name}: .*({reason})"):
            run(CASE, folder / "a.h5", monitor, comm, force=True)
        assert files_in(folder, comm) == before

    def failing_sync(handle):
        raise OSError(errno.EDQUOT, "quota")

    for share, struck in [(0.9, True), (0.5, comm.rank == 1), (0, comm.rank == 0), (0, True)]:
        with monkeypatch.context() as patch:
            set_quota(patch, share, struck)
            assert_fails("quota|too large")
    with monkeypatch.context() as patch:
        if comm.rank == ranks - 1:
            patch.setattr(os, "fsync", failing_sync)
        assert_fails("quota")
    assert run(CASE, folder / "a.h5", comm=comm, force=True) == (0, True)
