"""Result files and the Python API."""

import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from cases import make_case, solve_quietly
from oracle import assert_solves_bdg
from processes import CHECKOUT
from runs import Stopper, assert_no_leak, contents, run

import parbdg
from parbdg import InputError, Scalar, Spin1
from parbdg.storage import result_file

CASE = make_case(Spin1(20, -1, 0.5), [64], 8.0, modes=5)


@pytest.fixture(scope="module")
def solved():
    return parbdg.solve(CASE)


@pytest.fixture
def saved(solved, tmp_path):
    solved.save(tmp_path / "a.h5")
    return tmp_path / "a.h5"


def test_promised_layout(saved):
    datasets, attributes = contents(saved)
    assert (attributes["format_version"], attributes["parbdg_version"]) == (1, parbdg.__version__)
    shapes = {
        "ground/phi": (3, 64),
        "ground/potential": (64,),
        "ground/energy": (),
        "ground/mu": (3,),
        "modes/omega": (5,),
        "modes/residual": (5,),
        "modes/u": (5, 3, 64),
        "modes/v": (5, 3, 64),
    }
    assert {name: datasets[name].shape for name in shapes} == shapes
    np.testing.assert_allclose(datasets["grid/x"], np.linspace(-8, 8, 64, endpoint=False))


def test_manual_names_every_dataset_and_attribute(saved):
    words = set(re.findall(r"\w+", (CHECKOUT / "docs/result-file.md").read_text()))
    datasets, attributes = contents(saved)
    assert {part for name in [*datasets, *attributes] for part in name.split("/")} <= words


def test_loaded_result_is_the_solved_one(solved, saved):
    loaded = parbdg.load(str(saved))
    assert (loaded.case, repr(loaded)) == (CASE, repr(solved))
    assert repr(loaded.modes[2].branch_weights) == repr(solved.mode(3).branch_weights)
    for one, other in zip(loaded.modes, solved.modes, strict=True):
        np.testing.assert_array_equal([one.u, one.v], [other.u, other.v])
    np.testing.assert_equal(*([vars(zero) for zero in r.nullspace()] for r in (loaded, solved)))
    assert_solves_bdg(loaded)


def test_fields_are_read_only_when_asked_for(saved, monkeypatch):
    sizes, read = [], h5py.Dataset.__getitem__

    def watched(*arguments):
        values = read(*arguments)
        sizes.append(np.size(values))
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", watched)
    mode = parbdg.load(saved).mode(2)
    assert max(sizes) == 64
    sizes.clear()
    assert mode.u is mode.u and sizes == [3 * 64]


@pytest.mark.parametrize("number", [0, -1, 6])
def test_modes_are_numbered_from_one(solved, number):
    with pytest.raises(IndexError, match="from 1 to 5"):
        solved.mode(number)


def test_solve_takes_names_and_files(tmp_path, saved, solved):
    (tmp_path / "a.toml").write_text(contents(saved)[1]["config"])
    np.testing.assert_array_equal(parbdg.solve(tmp_path / "a.toml").omega, solved.omega)
    with pytest.raises(InputError, match="ferro-1d"):
        parbdg.solve("ferro1d")


def test_poor_grid_is_a_python_warning():
    with pytest.warns(parbdg.GridWarning, match="edge of the box"):
        parbdg.solve(make_case(Scalar(20), [64], 3.0, modes=3))


def test_no_convergence_carries_the_converged_modes(tmp_path):
    with pytest.raises(parbdg.SolverError) as failure:
        parbdg.solve(replace(CASE, solver=replace(CASE.solver, max_iterations=3)))
    failure.value.converged.save(tmp_path / "a.h5")
    with pytest.raises(InputError, match="partial"):
        parbdg.load(tmp_path / "a.h5")


def test_save_replaces_only_with_force(solved, saved):
    for result in (parbdg.load(saved), solved):
        with pytest.raises(InputError, match="exists"):
            result.save(saved)
        result.save(saved, force=True)
    assert os.listdir(saved.parent) == ["a.h5"]


def test_file_that_appears_during_the_write_is_not_replaced(solved, tmp_path, monkeypatch):
    monkeypatch.setattr(result_file, "check_output", lambda path, *_: path.write_text("theirs"))
    with pytest.raises(InputError, match="appeared during the run") as failure:
        solved.save(tmp_path / "a.h5")
    assert (tmp_path / "a.h5").read_text() == "theirs"
    assert len(parbdg.load(str(failure.value).rpartition(" is in ")[2]).omega) == 5


def test_fields_of_a_replaced_file_are_not_mixed_in(saved):
    loaded, other = parbdg.load(saved), parbdg.solve(replace(CASE, model=Spin1(21, -1, 0.5)))
    for _ in range(2):  # The second file may get the first one's inode.
        other.save(saved, force=True)
    for use in (lambda: loaded.mode(1).u, lambda: loaded.save(saved.with_name("b.h5"))):
        with pytest.raises(InputError, match="changed since it was loaded"):
            use()


def stored_config_runs_again(path, expected):
    path.with_suffix(".toml").write_text(contents(path)[1]["config"], encoding="utf-8")
    np.testing.assert_allclose(solve_quietly(path.with_suffix(".toml")).omega, expected, atol=1e-9)


@pytest.mark.parametrize(
    "potential",
    ["exp(-(x - 0.5)**2)", np.cos(np.arange(64) * np.pi / 16), lambda x: np.exp(-(x**2))],
    ids=["formula", "array", "function"],
)
def test_stored_case_runs_again(potential, tmp_path):
    first, copy, moved = (tmp_path / f'{name} "é".h5' for name in ("first", "copy", "moved"))
    result = solve_quietly(make_case(Scalar(20), [64], 8.0, potential=potential, modes=4))
    result.save(first)
    stored_config_runs_again(first, result.omega)
    parbdg.load(first).save(copy)
    first.rename(moved)
    stored_config_runs_again(copy, result.omega)
    np.testing.assert_allclose(solve_quietly(parbdg.load(moved).case).omega, result.omega)


def test_stored_lab_case_runs_again(tmp_path):
    overrides = ["solver.modes=3", "lab.field_gauss=0", "trap.potential=5*Hz*cos(x/(9*um))"]
    result = solve_quietly(parbdg.read_case("sodium-1d", overrides))
    result.save(tmp_path / "a.h5")
    assert parbdg.load(tmp_path / "a.h5").case.units == result.case.units
    stored_config_runs_again(tmp_path / "a.h5", result.omega)


def edited(change):
    def edit(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return edit


def checkpoint(path):
    run(CASE, path.with_name("b.h5"), Stopper(1))
    shutil.move(path.with_name("b.h5.checkpoint"), path)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (Path.unlink, "No such file"),
        (lambda path: os.truncate(path, 0), "is empty"),
        (lambda path: os.truncate(path, 20), "is cut off"),
        (lambda path: os.truncate(path, path.stat().st_size - 1), "is cut off"),
        (lambda path: path.write_text("omega = 1"), "not an HDF5 file"),
        (lambda path: h5py.File(path, "w").close(), "parbdg did not write it"),
        (edited(lambda file: file.attrs.update(format_version=4)), "newer format version 4"),
        (edited(lambda file: file.attrs.update(config="[[")), "damaged config"),
        (edited(lambda file: file.pop("modes/v")), "damaged or incomplete"),
        (edited(lambda file: file.pop("modes/branch")), "damaged or incomplete"),
        (checkpoint, "is a checkpoint, not a result"),
    ],
)
def test_unusable_file_is_named_as_such(saved, spoil, message):
    spoil(saved)
    with pytest.raises(InputError, match=f"a.h5.*{message}"):
        parbdg.load(saved)


def test_file_is_synced_before_its_rename_and_its_directory_after(solved, tmp_path, monkeypatch):
    syncs, path = [], tmp_path / "a.h5"

    def note(handle):
        syncs.append((os.fstat(handle).st_ino, path.exists()))

    monkeypatch.setattr(os, "fsync", note)
    solved.save(path)
    assert syncs[-2:] == [(path.stat().st_ino, False), (tmp_path.stat().st_ino, True)]


def test_many_solves_leak_no_memory():
    case = make_case(Scalar(5), [16], 4.0, 0.0, modes=1, tolerance=1e-3)
    assert_no_leak(case)
