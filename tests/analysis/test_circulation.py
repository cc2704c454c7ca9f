"""The signed angular momentum of modes."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from cases import DATA, imprinted, make_case, solve_quietly

import parbdg
from parbdg import Scalar, Spin1, Trap
from parbdg.storage.result_text import result_text


def turning(case, rotation):
    return replace(case, trap=Trap(case.trap.gamma, rotation=rotation))


def l_z(result):
    return np.array([mode.l_z for mode in result.modes])


def mean_l_z(field, axes):
    (x, y), waves = np.meshgrid(*axes, indexing="ij"), np.fft.fft2(field)
    k_x, k_y = (2 * np.pi * np.fft.fftfreq(len(axis), axis[1] - axis[0]) for axis in axes)
    turned = x * np.fft.ifft2(waves * k_y) - y * np.fft.ifft2(waves * k_x[:, None])
    return np.vdot(field, turned).real / np.vdot(field, field).real


@pytest.fixture(scope="module")
def vortex():
    return solve_quietly(imprinted("x + 1j*y", Scalar(20), (40, 40), 6.0, modes=6))


def test_rotation_shifts_each_mode_by_its_l_z(vortex):
    rotated = solve_quietly(turning(vortex.case, 0.01))
    shifted = vortex.omega - 0.01 * l_z(vortex)
    np.testing.assert_allclose(rotated.omega, np.sort(shifted), atol=1e-5)
    assert l_z(rotated).tolist() == l_z(vortex)[np.argsort(shifted)].tolist()
    assert sorted(l_z(vortex)[abs(vortex.omega - 1) < 1e-4]) == [-1, 1]
    assert [mode.angular_momentum for mode in vortex.modes] == abs(l_z(vortex)).tolist()


def test_it_is_in_the_file_the_tables_and_the_plots(vortex, tmp_path):
    vortex.save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        assert file["modes/l_z"][()].tolist() == l_z(vortex).tolist()
    assert parbdg.load(tmp_path / "a.h5").table()["l_z"].tolist() == l_z(vortex).tolist()
    header, *rows = result_text(vortex).split("\n\n")[1].splitlines()
    assert header.split()[-2] == "l_z"
    assert [int(row.split()[-2]) for row in rows] == l_z(vortex).tolist()
    dots = np.vstack([dots.get_offsets() for dots in vortex.plot().axes[1].collections])
    assert sorted(dots[:, 0]) == sorted(l_z(vortex))


def test_without_a_round_trap_it_is_the_mean():
    result = solve_quietly(imprinted("x - 1j*y", Scalar(20), (36, 36), 5.5, [1, 1.2], modes=4))
    means = [mean_l_z(mode.u, result.axes) for mode in result.modes]
    np.testing.assert_allclose(
        l_z(result), np.array(means) - result.ground.angular_momentum, 0, 1e-3
    )


def test_an_empty_level_counts_from_the_winding_of_the_state():
    model = Spin1(20, 1, 0.0, q=0.5)
    result = solve_quietly(imprinted(["0", "x + 1j*y", "0"], model, (24, 24), 5.0, modes=6))
    stable = [mode for mode in result.modes if mode.krein]
    assert {mode.branch for mode in stable} == {"density", "spin"}
    for mode in stable:
        assert mode.l_z == pytest.approx(mean_l_z(mode.u, result.axes) - 1, abs=0.02)


@pytest.mark.parametrize(
    "case",
    [
        make_case(Scalar(20), (24, 24), 5.0, modes=3),
        imprinted("x**2 + y**2 - 1", Scalar(1), (24, 24), 5.0, modes=2),
    ],
    ids=["ground state", "ring soliton"],
)
def test_a_state_at_rest_has_none(case):
    result = solve_quietly(case)
    assert np.isnan(result.table()["l_z"]).all()
    assert "l_z" not in result_text(result)


@pytest.mark.parametrize("version", [1, 2])
def test_older_files_have_none(version):
    assert np.isnan(l_z(parbdg.load(DATA / f"format-{version}/result.h5"))).all()
