"""The one-process route on a stand-in for Windows."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from processes import run

import parbdg
from parbdg.parallel.team import Team
from parbdg.storage.files import claim


@pytest.fixture
def windows(tmp_path):
    def windows(*words, status=0):
        done = run([sys.executable, Path(__file__).with_name("like_windows.py"), *words], tmp_path)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    return windows


def test_stop_resume_replace_and_export(windows, tmp_path):
    solve = ("run", "ferro-1d", "--set", "solver.modes=20", "-o", "a.h5")
    windows(*solve, "--walltime", "0.001s", status=75)
    assert "123 MiB" in windows(*solve, "--resume")
    windows(*solve, "--force")
    windows("export", "a.h5")
    assert sorted(os.listdir(tmp_path)) == ["a.h5", "a.xdmf", "a.xdmf.mesh"]
    assert np.abs(parbdg.load(tmp_path / "a.h5").omega - 1).min() < 1e-6


def test_limits_and_locks_hold(windows, tmp_path):
    assert "allows 7.00 GiB" in windows("run", "ferro-3d", "--set", "grid.points=1024", status=2)
    with claim(Team(), tmp_path / "a.h5"):
        assert "another run is writing" in windows("run", "ferro-1d", "-o", "a.h5", status=2)
