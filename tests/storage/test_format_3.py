"""A checkpoint from half way up an automatic ladder. It is never made again."""

import shutil

import numpy as np
from cases import make_case
from processes import CHECKOUT
from runs import run

import parbdg
from parbdg import Scalar

CASE = make_case(Scalar(30), None, None, [1.0], "3*cos(5*x)", modes=4)


def test_checkpoint_resumes_on_its_rung(tmp_path):
    shutil.copy(CHECKOUT / "tests/data/format-3/stopped.h5.checkpoint", tmp_path)
    resumed, finished = run(CASE, tmp_path / "stopped.h5")
    assert finished and resumed < run(CASE, tmp_path / "afresh.h5")[0]
    ours, expected = (parbdg.load(tmp_path / name) for name in ("stopped.h5", "afresh.h5"))
    np.testing.assert_allclose(ours.omega, expected.omega, rtol=0, atol=1e-9)
