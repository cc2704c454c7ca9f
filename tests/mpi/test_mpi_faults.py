"""Stops, failures and long sessions on several ranks."""

import errno
import pickle
from dataclasses import replace

import numpy as np
import pytest
from cases import make_case, solve_quietly
from mpi4py import MPI
from runs import SMALL_CASES, Stopper, assert_no_leak, assert_same_file, run

import parbdg
from parbdg import InputError, Parallel, Scalar, SolverError, Spin1
from parbdg.storage import writer

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


@pytest.mark.parametrize("name", ["round", "cube", "saddle", "axial"])
def test_resume_on_other_ranks_and_groups_each_time(name, split, folder):
    case, output, monitor = SMALL_CASES[name], folder / "a.h5", Stopper()
    if WORLD.rank == 0:
        run(case, folder / "expected.h5", monitor)
    stages = WORLD.bcast(monitor.stages)
    polls = max(stages) - sorted(stages)[1]
    first = sorted(stages)[1] + polls // 8
    # Only the last rank is asked to stop, as when a signal reaches one process.
    for ranks, groups, stop in [(4, 4, first), (2, 1, polls // 4), (3, 2, 8), (1, 1, 8)]:
        comm = split(ranks, 4 - ranks)
        if WORLD.rank < ranks:
            monitor = Stopper(stop if comm.rank == ranks - 1 else np.inf)
            _, finished = run(replace(case, parallel=Parallel(groups)), output, monitor, comm)
            assert not finished
        WORLD.Barrier()
    run(case, output, comm=WORLD)
    assert_same_file(output, folder / "expected.h5")


def test_stop_while_writing_keeps_every_mode(folder):
    case, monitor = SMALL_CASES["ladder"], Stopper()
    run(case, folder / "expected.h5", monitor, WORLD)
    late = Stopper(monitor.polls - 3 if WORLD.rank == 2 else np.inf)
    assert not run(case, folder / "a.h5", late, WORLD)[1]
    assert run(replace(case, parallel=Parallel(1)), folder / "a.h5", comm=WORLD) == (0, True)
    assert_same_file(folder / "a.h5", folder / "expected.h5")


@pytest.mark.parametrize("in_parallel", [writer.writes_in_parallel(), False])
def test_write_that_fails_on_one_rank_fails_on_all(in_parallel, monkeypatch, folder):
    write = writer._write_block

    def failing(dataset, *arguments):
        write(dataset, *arguments)
        if dataset.name == "/modes/v" and WORLD.rank == 2 * in_parallel:
            raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        patch.setattr(writer, "writes_in_parallel", lambda: in_parallel)
        patch.setattr(writer, "_write_block", failing)
        with pytest.raises(InputError, match=r"No space left.*modes are kept"):
            run(SMALL_CASES["lopsided"], folder / "a.h5", comm=WORLD)
    WORLD.Barrier()
    assert [path.name for path in folder.iterdir()] == ["a.h5.checkpoint"]
    WORLD.Barrier()
    assert run(SMALL_CASES["lopsided"], folder / "a.h5", comm=WORLD) == (0, True)


@pytest.mark.parametrize("groups", [1, 4])
def test_no_convergence_leaves_a_partial_result(groups, folder):
    case = replace(SMALL_CASES["round"], parallel=Parallel(groups))
    short = replace(case, solver=replace(case.solver, max_iterations=1))
    with pytest.raises(SolverError, match="modes did not converge"):
        run(short, folder / "a.h5", comm=WORLD)
    assert parbdg.load(folder / "a.h5.partial", partial=True).partial
    assert run(case, folder / "a.h5", comm=WORLD)[1]


def test_potential_that_fails_in_the_box_of_one_rank_fails_on_all():
    case = make_case(Scalar(5), (16, 16), 4.0, potential="-1/(x-3)", modes=2)
    with pytest.raises(InputError, match="not finite"):
        parbdg.solve(case)


def test_only_a_result_of_one_rank_pickles(split):
    comm = split(1, 3)
    case = make_case(Scalar(5), (16, 16), 4.0, potential=np.hypot, modes=2)
    result = solve_quietly(case, comm)
    if comm.size == 1:
        copy = pickle.loads(pickle.dumps(result))
        np.testing.assert_array_equal(copy.mode(1).u, result.mode(1).u)
    elif comm.rank == 0:
        with pytest.raises(InputError, match=r"spread over 3 ranks.*save\(path\)"):
            pickle.dumps(result)


def free_handles():
    """MPI gives out the lowest free numbers, so a leak pushes them up."""
    comms = [WORLD.Dup() for _ in range(8)]
    types = [MPI.DOUBLE.Dup() for _ in range(8)]
    numbers = [max(item.py2f() for item in items) for items in (comms, types)]
    for item in comms + types:
        item.Free()
    return numbers


def test_many_solves_leak_nothing(split, meet):
    pair = split(2, 2)
    before = free_handles()
    case = make_case(Scalar(1.0), (8, 8), (3.0, 2.0), 0.0, modes=1, tolerance=1e-2)
    if WORLD.rank < 2:
        assert_no_leak(replace(case, parallel=Parallel(2)), pair)
    meet()
    failing = make_case(Spin1(30, 2, 0.4), (8, 8, 8), 4.0, modes=4, max_iterations=1)
    with pytest.raises(SolverError):
        solve_quietly(failing)
    assert free_handles() == before
