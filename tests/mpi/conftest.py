"""Smaller communicators, and a folder that all ranks share."""

import shutil
import tempfile
import time
from pathlib import Path

import pytest
from mpi4py import MPI

WORLD = MPI.COMM_WORLD


@pytest.fixture
def split():
    """split(1, 3) is rank 0's own communicator there, and that of ranks 1 to 3 on those."""
    made = []

    def split(*sizes):
        colours = [colour for colour, size in enumerate(sizes) for _ in range(size)]
        made.append(WORLD.Split(colours[WORLD.rank]))
        return made[-1]

    yield split
    for comm in made:
        comm.Free()


@pytest.fixture
def meet():
    """A barrier at which ranks sleep. In a plain one they would take the cores of the others."""

    def meet():
        meeting = WORLD.Ibarrier()
        while not meeting.Test():
            time.sleep(0.01)

    return meet


@pytest.fixture(scope="session")
def session_folder():
    path = Path(WORLD.bcast(tempfile.mkdtemp() if WORLD.rank == 0 else None))
    yield path
    WORLD.Barrier()
    if WORLD.rank == 0:
        shutil.rmtree(path)


@pytest.fixture
def folder(session_folder):
    return Path(WORLD.bcast(tempfile.mkdtemp(dir=session_folder) if WORLD.rank == 0 else None))
