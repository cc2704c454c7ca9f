"""Sound results pass, however coarse their grid; each kind of damage is named."""

import re
import tracemalloc
from math import inf

import h5py
import numpy as np
import pytest
from cases import FERRO, make_case, solve_quietly
from samples import CASES, command, saved, solved

from parbdg import Mixture, Scalar, SolverError, Spin1
from parbdg.verification import real_checks
from parbdg.verification.verify import verify

AWKWARD = {
    "coarse": make_case(FERRO, [16], 16.0, modes=12),
    "cramped": make_case(FERRO, [64], 6.0, modes=20),
    "loose": make_case(Spin1(50, 2, 0.5), [64], 8.0, modes=8, tolerance=1e-3),
    "tight": make_case(Spin1(50, 2, 0.5), [128], 8.0, modes=8, tolerance=1e-12),
    "soft Larmor": make_case(Spin1(50, 2, 1e-9), [64], 8.0, modes=6),
    "vacant": make_case(Spin1(50, 2, -1.0), [64], 8.0, modes=8),
    "Zeeman": make_case(Spin1(50, -2, 0.2, 0.1), [64], 8.0, modes=8),
    "ideal": make_case(Spin1(0, 0, 0.5), [48], 8.0, modes=5),
    "cut multiplet": make_case(Scalar(20), (24, 24), 5.0, modes=1),
    "uniform": make_case(Scalar(20), [16], 4.0, gamma=0.0, modes=4),
    "drifting": make_case(Mixture([[40, 60], [60, 40]], [0.5, 0.5]), [96], 5.0, 0.0, modes=4),
    "function": make_case(Scalar(20), [64], 8.0, potential=lambda x: np.cos(2 * x), modes=4),
}


def failures(path):
    return [check.name for check in verify(path) if not check.passed]


def keep_modes(path, rows):
    """Leave a file that is consistent in itself, the count in its case included."""
    with h5py.File(path, "r+") as file:
        for name in list(file["modes"]):
            values = file["modes"].pop(name)[()]
            file["modes"][name] = values[rows]
        file.attrs["config"] = re.sub(r"modes = \d+", f"modes = {len(rows)}", file.attrs["config"])


@pytest.mark.parametrize("name", [*CASES, *AWKWARD])
def test_sound_results_pass_after_a_move(tmp_path, name):
    (solved(name) if name in CASES else solve_quietly(AWKWARD[name])).save(tmp_path / "a.h5")
    assert failures((tmp_path / "a.h5").rename(tmp_path / "b.h5")) == []


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("antiferro-2d", ["dipole x", "dipole y", "Larmor"]),
        ("scalar-2d", ["dipole x", "dipole y", "breathing"]),
    ],
)
def test_exact_modes_are_compared(tmp_path, name, exact):
    checks = {check.name: check for check in verify(saved(name, tmp_path))}
    for mode in exact:
        assert checks[f"{mode} frequency"].deviation < 1e-5
        assert checks[f"{mode} vector"].deviation < 1e-2
        assert checks[f"{mode} frequency"].limit < inf


@pytest.mark.parametrize(
    ("dataset", "index", "change", "named"),
    [
        ("modes/omega", 3, lambda x: x + 1e-7, "residuals"),
        ("modes/omega", 3, lambda x: np.nan, "positive, finite frequencies"),
        ("modes/omega", 0, lambda x: 50.0, "ascending order"),
        ("modes/residual", 2, lambda x: 1e-3, "stored residuals"),
        ("modes/u", (4, 1, 30), lambda x: x + 1e-6, "residuals"),
        ("modes/u", 4, lambda x: 0 * x, "residuals"),
        ("modes/v", (7, 0, 0), lambda x: np.inf, "residuals"),
        ("modes/u", 0, lambda x: x * (1 + 1e-7), "bi-orthonormality u u - v v = delta"),
        ("ground/phi", (1, 30), lambda x: x + 1e-8, "ground state residual"),
        ("ground/phi", (1, 30), lambda x: np.nan, "ground state residual"),
        ("ground/phi", (), lambda x: x * (1 + 1e-9), "norm and populations"),
        ("ground/mu", 1, lambda x: x + 1e-8, "ground state residual"),
        ("ground/energy", (), lambda x: x + 1e-9, "energy"),
        ("ground/potential", 0, lambda x: x + 1e-3, "potential"),
        ("grid/x", 5, lambda x: x + 1e-6, "grid"),
        ("nullspace/minus", (0, 0, 30), lambda x: x + 1e-5, "null vectors"),
        ("nullspace/minus", 1, lambda x: 0 * x, "symmetries in the nullspace"),
        ("nullspace/minus_partner", (), lambda x: 1.001 * x, "partners"),
        ("nullspace/plus_partner", (), lambda x: 0 * x, "partners"),
    ],
)
def test_tampering_is_named(tmp_path, dataset, index, change, named):
    path = saved("ferro-1d", tmp_path)
    with h5py.File(path, "r+") as file:
        file[dataset][index] = change(file[dataset][index])
    assert named in failures(path)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("modes = 8", "modes = 9", "count of modes"),
        ("magnetization = 0.5", "magnetization = 0.4", "norm and populations"),
        ("beta_s = -2.0", "beta_s = -2.001", "ground state residual"),
    ],
)
def test_another_case_is_noticed(tmp_path, old, new, named):
    path = saved("ferro-1d", tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["config"] = file.attrs["config"].replace(old, new)
    assert named in failures(path)


def test_a_doubled_mode_fails_in_slabs_of_any_size(tmp_path, monkeypatch):
    monkeypatch.setattr(real_checks, "_SLAB_ENTRIES", 700)
    path = saved("uneven-3d", tmp_path)
    assert failures(path) == []
    keep_modes(path, [0, 1, 1, 3, 4, 5, 6, 7])
    assert "bi-orthonormality u u - v v = delta" in failures(path)


@pytest.mark.parametrize(
    ("name", "omega", "exact"),
    [
        ("scalar-2d", 1.0, "dipole"),
        ("scalar-2d", 2.0, "breathing"),
        ("antiferro-2d", 0.0, "Larmor"),
        ("coarse", 1.0, "dipole"),
    ],
)
def test_a_missing_exact_mode_fails(tmp_path, name, omega, exact):
    coarse = make_case(Scalar(100), [16], 8.0, modes=5)
    result, path = solved(name) if name in CASES else solve_quietly(coarse), tmp_path / "a.h5"
    result.save(path)
    keep_modes(path, np.delete(np.arange(len(result.omega)), np.abs(result.omega - omega).argmin()))
    assert any(re.fullmatch(f"{exact}.* not missing", name) for name in failures(path))


def test_memory_does_not_grow_with_the_modes(tmp_path, monkeypatch):
    monkeypatch.setattr(real_checks, "_SLAB_ENTRIES", 4096)
    path, peaks = saved("antiferro-2d", tmp_path), []
    for count in (24, 4):
        keep_modes(path, list(range(count)))
        tracemalloc.start()
        assert failures(path) == []
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[0] - peaks[1] < 10 * solved("antiferro-2d").ground.phi.nbytes


def test_a_partial_result_has_status_3(tmp_path, capsys):
    with pytest.raises(SolverError) as failure:
        solve_quietly(
            make_case(Spin1(50, 2, 0.5), [256], 8.0, modes=8, tolerance=1e-14, max_iterations=30)
        )
    failure.value.converged.save(tmp_path / "a.h5")
    assert command("verify", tmp_path / "a.h5") == 3
    assert "partial" in capsys.readouterr().err


def test_the_command_and_its_statuses(tmp_path, cli, capsys):
    path = saved("ferro-1d", tmp_path)
    done = cli("verify", path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "is verified" in done.stdout
    with h5py.File(path, "r+") as file:
        file["modes/omega"][4] += 1e-6
    assert command("verify", path) == 3
    assert "residuals (mode 5)" in capsys.readouterr().err
    with h5py.File(path, "r+") as file:
        del file["nullspace/minus_partner"]
    assert command("verify", path) == 2
    assert "damaged" in capsys.readouterr().err
