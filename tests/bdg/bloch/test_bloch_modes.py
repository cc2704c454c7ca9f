"""Modes at a quasi-momentum, against those of several cells and against exact ones."""

from itertools import pairwise

import h5py
import numpy as np
import pytest
from cases import assert_verified, solve_quietly
from cells import KINDS, UNSTABLE, by_cells, in_one_box, lowest, random_cell, signed
from runs import Stopper, assert_same_file, run

import parbdg
from parbdg import Case, Grid, InputError, Scalar, Solver, Trap
from parbdg.storage.result_text import result_text
from parbdg.verification.verify import verify

MODES = 4


def uniform(q, beta=3.0, velocity=None):
    """In a cell of unit length."""
    solver = Solver(MODES, quasi_momentum=q)
    return Case(Scalar(beta), Trap([0], velocity=velocity), Grid(16, 0.5), solver)


def bogoliubov(q, beta):
    """The wavenumbers and frequencies of its lowest modes."""
    k = np.pi * np.array(sorted(q + 2 * np.arange(-MODES, MODES), key=abs)[:MODES])
    return k, np.sqrt(k**2 / 2 * (k**2 / 2 + 2 * beta) + 0j)


@pytest.mark.parametrize("kind", KINDS)
def test_several_cells_have_the_modes_of_their_quasi_momenta(kind, tmp_path):
    case, cells = random_cell(kind, seed=1)
    results = by_cells(case, cells, MODES)
    box = in_one_box(results[0], cells, MODES)
    together = np.vstack([signed(result) for result in results])
    np.testing.assert_allclose(lowest(together, MODES), lowest(signed(box), MODES), 0, 1e-7)
    counts = [result.ground.negative_directions for result in results]
    assert sum(counts) == box.ground.negative_directions
    assert (box.ground.stability != "minimum") == (kind in UNSTABLE)
    assert box.ground.stability in {result.ground.stability for result in results}
    assert results[0].ground.stability == "minimum"
    assert_verified(results[-1], tmp_path)


@pytest.mark.parametrize("q", [0.3, -1, 1e-4, 2.5])
def test_uniform_gas_by_iteration(q, no_dense_solve):
    result = solve_quietly(uniform(q))
    (in_zone,) = result.case.quasi_momentum
    assert abs(in_zone) <= 1 and (q - in_zone) % 2 == 0
    k, omega = bogoliubov(in_zone, 3.0)
    np.testing.assert_allclose(result.omega, omega.real, 1e-6)
    # The lowest modes at +k and -k differ, and only those at +k belong to this result.
    weights = result.structure_factor(k[:, None]).sum(axis=1)
    np.testing.assert_allclose(weights, k**2 / 2 / omega.real, 1e-5)


def test_a_real_minimum_may_grow_at_a_quasi_momentum(either_route, tmp_path):
    result = solve_quietly(uniform(0.5, beta=-4.0))
    _, omega = bogoliubov(0.5, -4.0)
    np.testing.assert_allclose(result.omega + 1j * result.growth_rate, omega, 0, 1e-9)
    assert result.krein.tolist() == [0, 1, 1, 1] and np.ptp(result.ground.phi) < 1e-9
    assert (result.ground.stability, result.ground.negative_directions) == (
        "dynamically unstable",
        1,
    )
    assert "growth rate" in result_text(result) and "quasi-momentum 0.5" in result_text(result)
    assert_verified(result, tmp_path)


def test_flow_beyond_the_speed_of_sound_is_unstable_on_both_sides():
    along, against = (solve_quietly(uniform(q, velocity=2.5)) for q in (0.2, -0.2))
    k, omega = bogoliubov(0.2, 3.0)
    assert (against.omega[0], against.krein[0]) == (pytest.approx(2.5 * k[0] - omega[0].real), -1)
    assert along.krein.min() == 1
    assert along.ground.stability == against.ground.stability == "energetically unstable"
    assert not against.warnings and "solver.quasi_momentum = [-0.2]" in along.warnings[0]


def test_the_largest_growth_rate_covers_the_opposite_quasi_momentum():
    case = parbdg.read_case("lattice-flow-1d").with_overrides({"grid.points": 16})
    listed, other = (
        solve_quietly(case.with_overrides({"solver.quasi_momentum": q})) for q in (-0.9, 0.9)
    )
    assert not other.growth_rate.any() and other.ground.stability == "dynamically unstable"
    assert other.largest_growth_rate == pytest.approx(listed.growth_rate[0]) != 0


def test_an_instability_within_the_cell_counts():
    """A roton at the cell's own wavenumber grows, and no wave at the zone's edge does."""
    roton = {"terms.roton.kernel": "-15*exp(-(k - 2*pi)**2)", "grid.periodic": True}
    result = solve_quietly(uniform(1.0).with_overrides(roton | {"state.imprint": "1"}))
    assert not result.growth_rate.any() and result.ground.stability == "dynamically unstable"
    assert any("within its own cell" in text for text in result.warnings)


def test_automatic_grid_and_the_file(tmp_path):
    case, _ = random_cell("lattice", seed=0)
    given, automatic = (
        parbdg.solve(case, overrides={"solver.quasi_momentum": 0.7, "grid.points": points})
        for points in (48, None)
    )
    np.testing.assert_allclose(automatic.omega, given.omega, 1e-8)
    automatic.save(path := tmp_path / "a.h5")
    assert parbdg.load(path).wavevector == pytest.approx([0.7 * np.pi])
    with h5py.File(path, "r+") as file:
        assert file.attrs["format_version"] == 3 and "nullspace" not in file
        file.attrs["config"] = file.attrs["config"].replace("[0.7]", "[-0.7]")
    assert [check.name for check in verify(path) if not check.passed] == ["residuals"]


def test_a_run_resumes_among_unstable_modes(tmp_path, no_dense_solve):
    case, _ = random_cell("attractive", seed=0)
    case = case.with_overrides({"solver.quasi_momentum": 0.4, "solver.modes": 2})
    run(case, tmp_path / "expected.h5", whole := Stopper())
    start, end = max(span for span in pairwise(whole.stages) if "modes" in whole.stages[span[0]])
    assert not run(case, tmp_path / "a.h5", Stopper((start + end) // 2))[1]
    run(case, tmp_path / "a.h5")
    assert_same_file(tmp_path / "a.h5", tmp_path / "expected.h5")


def test_one_number_stands_for_each_periodic_axis():
    case = Case(Scalar(1), Trap([1, 0, 0]), Grid(8, 2), Solver(1, quasi_momentum=0.5))
    assert case.quasi_momentum == (0, 0.5, 0.5)
    assert case.with_overrides({"solver.quasi_momentum": 0}).solver.quasi_momentum is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trap.gamma": 1}, "0.5 along x, but that axis has a harmonic trap"),
        ({"terms.own.kernel": "exp(-k**2)"}, "that axis is open"),
        ({"trap.potential": "4000*x**2"}, "the cloud ends inside the box"),
        ({"solver.parity": "e"}, "has no parity there"),
        ({"solver.probe": "cos(2*pi*x)"}, "excites no mode"),
        ({"solver.quasi_momentum": [0.5, 0.5]}, "is 2D"),
        ({"solver.quasi_momentum": "edge"}, "must be a number"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        solve_quietly(uniform(0.5).with_overrides(changes))
