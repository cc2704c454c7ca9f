"""One BLAS thread, fixtures that run the command, and strict rules for the tests under MPI."""

import os
import sys
import time
from pathlib import Path

import pytest
from processes import end, mpirun, run, start

# Read once, when NumPy loads.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

MPI_TESTS = Path(__file__).resolve().parent / "mpi"
MPI_RANKS = 4


@pytest.fixture
def no_dense_solve(monkeypatch):
    """Leaves small problems to the iteration, too."""
    monkeypatch.setattr("parbdg.eigen.dense.LONGEST_DENSE_SOLVE", 0.0)


@pytest.fixture
def dense_at_once(monkeypatch):
    """A problem that is small enough for a dense solve gets it after one iteration."""
    monkeypatch.setattr("parbdg.eigen.dense._TRIAL_ITERATIONS", 1)
    monkeypatch.setattr("parbdg.eigen.dense._PATIENCE", 0.0)


@pytest.fixture(params=["dense_at_once", "no_dense_solve"])
def either_route(request):
    request.getfixturevalue(request.param)


@pytest.fixture
def spawn(tmp_path):
    """spawn(command, cwd=tmp_path, env=None) -> Popen; what is left is killed after the test."""
    started = []

    def spawn(command, cwd=tmp_path, env=None):
        started.append(start(command, cwd, env))
        return started[-1]

    yield spawn
    for process in started:
        end(process)


def _command(args, ranks):
    return [*([] if ranks is None else mpirun(ranks)), sys.executable, "-m", "parbdg", *args]


@pytest.fixture
def start_cli(spawn, tmp_path):
    """Starts `python -m parbdg ARGS`, under mpirun if `ranks` is given. `env` adds variables."""

    def start_cli(*args, ranks=None, cwd=tmp_path, env=None):
        return spawn(_command(args, ranks), cwd, env)

    return start_cli


@pytest.fixture
def cli(tmp_path):
    """Like start_cli, but waits and returns a CompletedProcess."""

    def cli(*args, ranks=None, cwd=tmp_path, timeout=120, env=None):
        return run(_command(args, ranks), cwd, env, timeout)

    return cli


def _needs_mpi(node):
    return node.path.resolve().is_relative_to(MPI_TESTS)


def pytest_runtest_setup(item):
    if _needs_mpi(item):
        from mpi4py import MPI

        if not item.config.getoption("--with-mpi") or MPI.COMM_WORLD.size != MPI_RANKS:
            pytest.fail(f"needs {MPI_RANKS} ranks and --with-mpi: use scripts/test", pytrace=False)


def _refuse_skip(node, report):
    if report.skipped and _needs_mpi(node) and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"an MPI test may not be skipped: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _refuse_skip(item, (yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _refuse_skip(collector, (yield))


def pytest_runtest_logreport(report):
    """The first failure ends an MPI job, whose other ranks may be waiting for this one."""
    mpi = sys.modules.get("mpi4py.MPI")
    if report.failed and mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        rank = mpi.COMM_WORLD.rank
        time.sleep(2 * rank)  # Where all fail alike, only the first speaks.
        parts = report.longreprtext, report.capstdout, report.capstderr
        print("", *parts, f"FAILED on rank {rank}: {report.nodeid}", sep="\n", file=sys.__stderr__)
        time.sleep(0.3)  # For the launcher to pass the text on.
        mpi.COMM_WORLD.Abort(1)
