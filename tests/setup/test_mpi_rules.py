"""The tests under MPI can neither be skipped nor hang after a failure."""

import shutil
import sys

import pytest
from processes import CHECKOUT, mpirun, run

ONE_RANK_FAILS = """
from mpi4py import MPI
def test_it():
    assert MPI.COMM_WORLD.rank != 1
    MPI.COMM_WORLD.Barrier()
"""
TOO_FEW_RANKS = "import pytest\n@pytest.mark.mpi(min_size=5)\ndef test_it(): pass"


@pytest.mark.parametrize(
    ("source", "ranks", "message"),
    [
        (ONE_RANK_FAILS, 4, "FAILED on rank 1"),
        (TOO_FEW_RANKS, 4, "may not be skipped"),
        ("import pytest\npytest.importorskip('no_such_module')", None, "may not be skipped"),
        ("def test_it(): pass", None, "needs 4 ranks"),
    ],
    ids=["one-rank-fails", "too-few-ranks", "module-skipped", "no-launcher"],
)
def test_it_is_a_failure(tmp_path, source, ranks, message):
    for name in ("conftest.py", "support/processes.py"):
        shutil.copy(CHECKOUT / "tests" / name, tmp_path)
    (tmp_path / "mpi").mkdir()
    (tmp_path / "mpi/test_sample.py").write_text(source)
    command = [sys.executable, "-m", "pytest", "-p", "pytest_mpi", "--with-mpi", "mpi"]
    launcher = mpirun(ranks) if ranks else []
    done = run([*launcher, *command], tmp_path, {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": 1})
    assert done.returncode != 0
    assert message in done.stdout + done.stderr
