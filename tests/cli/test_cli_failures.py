"""Bad input, failed solves and failed ranks end with one message and the right status."""

import os
import re
import shlex
from itertools import count

import h5py
import numpy as np
import pytest
from processes import wait_until

import parbdg
from parbdg.eigen.definite.solver import BlockSolver


def assert_one_error(status, errors, expected_status, pattern):
    messages = [line for line in errors.splitlines() if "parbdg:" in line]
    assert status == expected_status, errors
    assert len(messages) == 1 and re.search(pattern, messages[0]), errors
    assert "Traceback" not in errors


@pytest.mark.parametrize(
    ("line", "pattern"),
    [
        ("rnu", "no command 'rnu'; did you mean run"),
        ("small.toml", "parbdg run small.toml"),
        ("run", "required: CASE"),
        ("run ferro3d", "no case file or example.*ferro-3d"),
        ("run .", "cannot read the case file"),
        ("run small.toml --fast", "unrecognized arguments: --fast"),
        ("run small.toml --set solver.mode=3", "solver.modes"),
        ("run small.toml --set solver.modes", "KEY=VALUE"),
        ("run small.toml --set solver.modes=many", "solver.modes"),
        ("run small.toml --set model.beta_n=nan", "model.beta_n"),
        ("run small.toml --set model.magnetization=1.5", "model.magnetization"),
        ("run small.toml --set grid.points=[33]", "must be even"),
        ("run small.toml --set grid.points=[2]", "grid.points"),
        ("run small.toml --set solver.modes=500", "at most 189 modes"),
        ("run small.toml --set trap.potential=-1/x", "not finite.*x = 0"),
        ("run small.toml --set solver.start=none.h5", "cannot read.*none.h5"),
        ("run small.toml --set parallel.groups=2", "only 1 rank"),
        ("run small.toml --walltime 90", "no duration"),
        ("run small.toml --walltime 00:00:00", "above zero"),
        ("run small.toml --checkpoint-interval nan", "no number of seconds"),
        ("run small.toml -o small.toml", "exists.*--force"),
        ("run small.toml -o small.toml --resume", "not an HDF5 file"),
        ("run small.toml -o . --force", "is a directory"),
        ("run small.toml -o results/", "names no file"),
        ("run small.toml -o ''", "names no file"),
        ("run small.toml -o none/a.h5", "no directory none"),
        ("run small.toml -o pipe --force", "not a regular file"),
        (f"run small.toml -o {'a' * 250}", "name too long"),
        ("run ferro-3d --set grid.points=4096", "does not fit.*memory"),
        ("examples ferro", "ferro"),
        ("show none.h5", "No such file"),
        ("show pipe", "not a regular file"),
        ("show small.toml --json --csv", "not allowed with"),
    ],
    ids=lambda text: text[:45],
)
def test_bad_input(command, small, tmp_path, line, pattern):
    os.mkfifo("pipe")
    done = command(*shlex.split(line))
    assert_one_error(done.returncode, done.stderr, 2, pattern)
    assert done.stdout == "" and "modes on" not in done.stderr
    assert sorted(os.listdir(tmp_path)) == ["pipe", small]


@pytest.mark.parametrize(
    ("words", "pattern"),
    [
        (["--fast"], "unrecognized"),
        (["--set", "model.beta=1"], "model.beta"),
        (["-o", "none/a.h5"], "no directory"),
    ],
)
def test_bad_input_on_several_ranks(cli, small, words, pattern):
    done = cli("run", small, *words, ranks=3)
    assert_one_error(done.returncode, done.stderr, 2, pattern)


def test_collapse(command):
    settings = ["--set", "model.beta=-30", "--set", "grid.points=32", "--set", "grid.half_width=4"]
    done = command("run", "scalar-2d", *settings)
    assert_one_error(done.returncode, done.stderr, 3, "collapses")
    assert os.listdir() == []


@pytest.mark.parametrize("good_sectors", [0, 2])
def test_no_convergence_keeps_a_partial_result_and_can_go_on(
    command, small, monkeypatch, good_sectors
):
    command("run", small, "-o", "whole.h5")
    words = ("run", small, "--set", "solver.coarse_levels=false")
    create, sectors = BlockSolver.__init__, count()

    def impatient(solver, *arguments):
        create(solver, *arguments)
        if next(sectors) == good_sectors:
            solver.max_iterations = 1

    monkeypatch.setattr(BlockSolver, "__init__", impatient)
    done = command(*words)
    assert_one_error(done.returncode, done.stderr, 3, "did not converge.*small.h5.partial")
    assert not os.path.exists("small.h5")
    with h5py.File("small.h5.partial") as file:
        assert "modes" not in file and file.attrs["content"] == "partial result"
    with pytest.raises(parbdg.InputError, match="is a partial result"):
        parbdg.load("small.h5.partial")
    partial = parbdg.load("small.h5.partial", partial=True)
    assert partial.partial and (len(partial.omega) > 0) == (good_sectors > 0)
    assert all(mode.residual < 1e-9 and mode.u.shape == (3, 64) for mode in partial.modes)
    for form in ([], ["--json"], ["--csv"]):
        shown = command("show", "small.h5.partial", *form)
        assert_one_error(shown.returncode, shown.stderr, 3, "partial result")

    assert command(*words, "--resume", "--set", "solver.max_iterations=900").returncode == 0
    np.testing.assert_allclose(*(parbdg.load(n).omega for n in ("small.h5", "whole.h5")), atol=1e-9)
    assert sorted(os.listdir()) == ["small.h5", small, "whole.h5"]


@pytest.mark.parametrize(
    ("trouble", "ranks", "status", "pattern"),
    [
        ("bug", None, 1, "internal error: ZeroDivisionError.*PARBDG_TRACEBACK"),
        ("SIGINT", None, 130, "interrupted"),
        ("bug", 2, 1, "rank 1: internal error: ZeroDivisionError"),
        ("memory", 2, 2, "rank 1: error: out of memory"),
        ("refusal", 2, 2, "rank 1: error: made up"),
    ],
)
def test_exception_on_one_rank_ends_the_job(troubled, small, trouble, ranks, status, pattern):
    process = troubled(trouble, "run", small, ranks=ranks)
    _, errors = process.communicate(timeout=120)
    assert_one_error(process.returncode, errors, status, pattern)


def test_dead_rank_ends_the_job_and_leaves_the_checkpoint(troubled, command, small):
    process = troubled("SIGKILL", "run", small, "--checkpoint-interval", "0", ranks=2)
    _, errors = process.communicate(timeout=120)
    assert process.returncode not in (0, 75) and "Traceback" not in errors
    done = command("run", small, "--resume")
    assert done.returncode == 0 and "going on from" in done.stderr


def test_second_run_at_one_output_is_refused(troubled, command, small, tmp_path):
    first = troubled("wait", "run", small)
    wait_until((tmp_path / "waiting").exists)
    os.symlink("small.h5", "link.h5")
    for output in ("small.h5", "link.h5"):
        done = command("run", small, "-o", output, "--force", "--set", "model.beta_n=5")
        assert_one_error(done.returncode, done.stderr, 2, "another run is writing")
    first.terminate()
    assert first.wait(120) == 75


@pytest.mark.parametrize("module", ["mpi4py", "mpi4py_fft"])
def test_mpirun_without_the_extra(cli, small, tmp_path, module):
    (tmp_path / f"{module}.py").write_text(f"raise ModuleNotFoundError(name={module!r})")
    done = cli("run", small, ranks=2, env={"PYTHONDONTWRITEBYTECODE": 1})
    assert_one_error(done.returncode, done.stderr, 2, r"not installed.*\[mpi\]")
    assert sorted(os.listdir(tmp_path)) == [f"{module}.py", small]
