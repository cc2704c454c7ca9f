"""Cases that are symmetric about z: solved in (r, z) where they may be, with nothing lost."""

import shutil

import h5py
import numpy as np
import pytest
from cases import assert_verified, imprinted, make_case
from runs import Stopper

import parbdg
from benchmarks.gridless.axial_cases import axial_case, differences
from parbdg import Mixture, Scalar
from parbdg.parallel.team import Team
from parbdg.run.whole import Run
from parbdg.states import exploration
from parbdg.states.seeds import starts
from parbdg.verification.verify import verify

PLANE = [1.0, 1.0]


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("scalar", 0),
        ("barrier", 1),
        ("vortex", 2),
        ("rotating", 0),
        ("soliton", 0),
        ("mixture", 0),
        ("spinor", 1),
        ("dipolar", 0),
        ("own-term", 1),
    ],
)
def test_every_mode_and_label_is_the_cartesian_one(kind, seed, tmp_path):
    axial = parbdg.solve(axial_case(kind, seed))
    assert axial.is_axial
    assert differences(axial, parbdg.solve(axial.case)) == []
    assert_verified(axial, tmp_path)


def solved(case):
    monitor = Stopper()
    run = Run(case, Team(), monitor)
    return run.in_memory(), run.ladder.rung.spectrum, monitor.notes


def test_rotation_brings_a_high_order_lowest_and_no_bound_hides_a_mode():
    case = make_case(Scalar(300), None, None, PLANE, modes=6)
    still, _, _ = solved(case.with_overrides({"solver.modes": 60}))
    result, spectrum, _ = solved(case.with_overrides({"state.imprint": "1", "trap.rotation": 0.45}))
    shifted = sorted(abs(mode.omega - 0.45 * mode.angular_momentum) for mode in still.modes)
    np.testing.assert_allclose(result.omega[0], shifted[0], rtol=0, atol=1e-8)
    assert result.mode(1).angular_momentum > 3
    assert len(spectrum.solvers) < len(spectrum.sectors) / 2
    for solver in spectrum.solvers.values():
        assert np.all(solver.omega >= solver.sector.lower_bound)


def test_saddle_in_another_order_sends_the_case_to_a_cartesian_grid(monkeypatch):
    monkeypatch.setattr(starts, "simple_arrangements", lambda *_: [])
    monkeypatch.setattr(exploration.Exploration, "_rearranged", lambda *_: [])
    model = Mixture([[30, 40], [40, 30]], [0.5, 0.5])
    result, _, notes = solved(make_case(model, None, None, PLANE, modes=2))
    assert any("less symmetry lies lower" in note for note in notes)
    assert not result.is_axial
    assert np.ptp(result.ground.rms_size) > 1e-3


@pytest.mark.parametrize(
    "changes",
    [
        {"trap.potential": "1e-4*exp(-9*((x - 1)**2 + (y - 2)**2))"},
        {"trap.gamma": [1.0, 1.0 + 1e-9]},
        {"solver.symmetry": False},
        {"solver.parity": "ee"},
        {"grid.points": 32},
    ],
    ids=str,
)
def test_anything_else_stays_cartesian(changes):
    case = make_case(Scalar(10), None, None, PLANE, modes=1)
    assert not parbdg.solve(case, overrides=changes).is_axial


@pytest.fixture(scope="module")
def vortex_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("axial") / "vortex.h5"
    parbdg.solve(imprinted("x - 1j*y", Scalar(15), None, None, PLANE, modes=3)).save(path)
    return path


def test_compact_form_sums_to_the_stored_fields(vortex_file):
    result = parbdg.load(vortex_file)
    x, y = np.meshgrid(*result.axes, indexing="ij")
    angle = np.arctan2(y, x)
    with h5py.File(vortex_file) as file:
        r, weights, (winding,) = (
            file[f"axial/{name}"][()] for name in ("r", "weights", "windings")
        )
        inside = np.hypot(x, y) < r[-1]

        def on_grid(values):
            return np.polynomial.Legendre.fit(r, values, len(r) - 1)(np.hypot(x, y)[inside])

        assert weights @ np.abs(file["axial/phi"][0]) ** 2 == pytest.approx(1, abs=1e-12)
        for mode, m in zip(result.modes, file["axial/m"], strict=True):
            for name, sign in (("u", 1), ("v", -1)):
                a, b = map(on_grid, file[f"axial/{name}"][mode.number - 1, 0])
                theta = angle[inside]
                summed = np.exp(1j * sign * winding * theta) * (
                    a * np.cos(m * theta) + b * np.sin(m * theta)
                )
                np.testing.assert_allclose(summed, getattr(mode, name)[0, inside], atol=1e-9)


@pytest.mark.parametrize(
    ("dataset", "change", "failure"),
    [
        ("modes/omega", lambda omega: omega * (1 + 1e-5), "residuals"),
        ("modes/v", np.conj, "residuals"),
        ("ground/energy", lambda energy: energy + 1e-5, "energy"),
        ("ground/phi", lambda phi: np.roll(phi, 1, axis=1), "ground state residual"),
    ],
)
def test_verify_notices_a_wrong_axial_result(vortex_file, tmp_path, dataset, change, failure):
    path = shutil.copy(vortex_file, tmp_path / "wrong.h5")
    with h5py.File(path, "r+") as file:
        file[dataset][()] = change(file[dataset][()])
    assert any(check.name.startswith(failure) for check in verify(path) if not check.passed)
