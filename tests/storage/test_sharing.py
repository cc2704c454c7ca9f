"""Results that the user has open in h5py, and results in process pools."""

import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import h5py
import numpy as np
import pytest
from cases import make_case, solve_quietly
from processes import output_of

import parbdg
from parbdg import Scalar, Spin1
from parbdg.eigen import NotConvergedError, NotPositiveError
from parbdg.errors import StoppedError
from parbdg.storage.files import WriteError

CASE = make_case(Spin1(20, -1, 0.5), [64], 8.0, modes=5)


@pytest.fixture(scope="module")
def solved():
    return parbdg.solve(CASE)


@pytest.fixture
def saved(solved, tmp_path):
    solved.save(tmp_path / "a.h5")
    return tmp_path / "a.h5"


def assert_same(result, expected):
    np.testing.assert_array_equal(result.omega, expected.omega)
    np.testing.assert_array_equal(result.ground.phi, expected.ground.phi)
    np.testing.assert_array_equal(result.mode(2).u, expected.mode(2).u)


@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_file_that_the_user_holds_open(solved, saved, mode, locking):
    earlier, untouched = parbdg.load(saved), parbdg.load(saved)
    with h5py.File(saved, mode, locking=locking) as file:
        omega = file["modes/omega"]
        if mode == "r+":
            file["modes/my_notes"] = np.arange(5000)
        meanwhile = parbdg.load(saved)
        assert_same(parbdg.load(saved), solved)
        assert_same(earlier, solved)
        np.testing.assert_array_equal(omega[()], solved.omega)
    assert_same(meanwhile, solved)
    assert_same(untouched, solved)


def test_file_that_is_open_to_follow_a_writer(solved, saved):
    with h5py.File(saved, "r", swmr=True):
        assert_same(parbdg.load(saved), solved)


def test_file_that_another_process_holds_open(saved):
    with h5py.File(saved, "r+"):
        assert "omega" in output_of([sys.executable, "-m", "parbdg", "show", saved], saved.parent)


def solve_with_a_bump(height):
    case = make_case(Scalar(20), [64], 8.0, potential=lambda x: height * np.exp(-(x**2)), modes=3)
    return solve_quietly(case)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_process_pool(solved, saved, method):
    short = replace(CASE, solver=replace(CASE.solver, max_iterations=3))
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        result = pool.submit(parbdg.solve, CASE).result()
        loaded = pool.submit(parbdg.load, saved).result()
        u = pool.submit(getattr, loaded.mode(2), "u").result()
        v = pool.submit(getattr, solved.mode(2), "v").result()
        failure = pool.submit(parbdg.solve, short).exception()
    assert result.case == CASE and result.profile.counts["iterations"] > 0
    np.testing.assert_allclose(result.mode(2).u, solved.mode(2).u, atol=1e-7)
    np.testing.assert_array_equal([u, v], [solved.mode(2).u, solved.mode(2).v])
    assert isinstance(failure, NotConvergedError) and failure.converged.partial
    assert failure.converged.ground.phi.shape == (3, 64)
    result.save(saved, force=True)
    assert_same(parbdg.load(saved), result)


def test_values_stand_in_for_a_lambda(tmp_path):
    result = solve_with_a_bump(2.0)
    copy = pickle.loads(pickle.dumps(result))
    assert callable(result.case.trap.potential)
    assert_same(copy, result)
    copy.save(tmp_path / "a.h5")
    for case in (copy.case, parbdg.load(tmp_path / "a.h5").case):
        np.testing.assert_allclose(solve_quietly(case).omega, result.omega, atol=1e-9)


@pytest.mark.parametrize(
    "case",
    [
        parbdg.read_case("sodium-1d"),
        parbdg.read_case("mixture-immiscible-1d"),
        make_case(Scalar(5), [16], 4.0, potential=np.cos, modes=2, start=np.ones(16)),
    ],
)
def test_cases_pickle(case):
    copy = pickle.loads(pickle.dumps(case))
    assert copy == case == replace(copy)


def test_errors_pickle():
    kinds = (parbdg.InputError, parbdg.SolverError, StoppedError, WriteError, parbdg.GridWarning)
    for error in [*(kind("why") for kind in kinds), NotPositiveError("H+", -1.0, np.ones(2))]:
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy)) == (type(error), str(error))
