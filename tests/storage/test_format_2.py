"""Files with complex states or few modes. They are never made again: users have such files too."""

import shutil

import numpy as np
from oracle import Equations, assert_matches_complex, assert_matches_dense
from processes import CHECKOUT
from runs import run

import parbdg
from parbdg.bdg.complex_sector import ComplexSectorSolver

DATA = CHECKOUT / "tests/data/format-2"


def test_result_loads_whole():
    result = parbdg.load(DATA / "result.h5")
    assert result.ground.stability == "energetically unstable"
    assert [zero.operator for zero in result.nullspace()] == ["K"]
    assert_matches_complex(result)


def test_selection_loads_with_its_one_field():
    result = parbdg.load(DATA / "selection.h5")
    assert (result.stored, result.case.solver.parity) == ((2,), "o")
    assert Equations(result).residual(result.mode(2)) < 1e-9


def test_checkpoint_resumes(tmp_path, monkeypatch):
    take_over, taken = ComplexSectorSolver.take_over, []

    def watched(solver, pairs, lower_bound):
        take_over(solver, pairs, lower_bound)
        taken.extend(solver.eigensolver.residuals())

    monkeypatch.setattr(ComplexSectorSolver, "take_over", watched)
    expected = parbdg.load(DATA / "result.h5")
    shutil.copy(DATA / "stopped.h5.checkpoint", tmp_path)
    run(expected.case, tmp_path / "stopped.h5")
    assert len(taken) == 2 and max(taken) < 1e-9
    np.testing.assert_allclose(parbdg.load(tmp_path / "stopped.h5").omega, expected.omega, 0, 1e-9)


def test_sweep_directory_is_resumed_without_solving_its_finished_points(tmp_path, cli):
    shutil.copytree(DATA / "sweep", tmp_path / "sweep")
    settings = ("solver.modes=2", "grid.points=32", "grid.half_width=6", "model.beta_n=20")
    words = [word for setting in settings for word in ("--set", setting)]
    done = cli(
        "sweep", "ferro-1d", *words, "--over", "model.beta_s=-1:-2:2", "-o", "sweep", "--resume"
    )
    assert done.returncode == 0 and "modes on" not in done.stderr, done.stderr
    assert "2.889575784" in done.stdout and "2.792865832" in done.stdout
    assert_matches_dense(parbdg.load(tmp_path / "sweep/point-001.h5"))
