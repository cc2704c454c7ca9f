"""Labels, observables, error estimates and the choice of a grid."""

from collections import Counter

import numpy as np
import pytest
from cases import ANTIFERRO, FERRO, REFERENCE, make_case, solve_quietly
from oracle import Equations

import parbdg
from parbdg import GridWarning, InputError, Scalar, Spin1


@pytest.fixture(scope="module")
def sphere():
    return solve_quietly(make_case(FERRO, (32, 32, 32), 8.0))


@pytest.fixture(scope="module")
def disc():
    return parbdg.solve(make_case(ANTIFERRO, (64, 64), 8.0, modes=42))


def test_multiplets_of_a_spherical_trap(sphere):
    sizes = Counter(mode.multiplet for mode in sphere.modes)
    for mode in sphere.modes[:-1]:
        assert sizes[mode.multiplet] == 2 * mode.angular_momentum + 1
        assert np.prod(mode.parity) == (-1) ** mode.angular_momentum


def test_branches_of_a_ferromagnet(sphere):
    assert [mode.branch for mode in sphere.modes[:5]] == [
        "quadrupolar",
        *["spin"] * 3,
        "quadrupolar",
    ]
    for mode in sphere.modes:
        assert mode.branch_weights[mode.branch] == pytest.approx(1, abs=1e-6)
        assert (mode.branch == "density") == (abs(mode.omega - 1) < 1e-4) == mode.v.any()


def test_parity_labels_describe_the_fields(sphere):
    for mode in sphere.modes:
        for axis, sign in enumerate(mode.parity, start=1):
            np.testing.assert_allclose(
                np.roll(np.flip(mode.u, axis), 1, axis), sign * mode.u, atol=1e-14
            )


def test_ground_state_observables(disc):
    ground, equations = disc.ground, Equations(disc)
    density = np.sum(ground.phi**2, axis=0) * equations.volume
    assert sum(ground.energy_terms.values()) == pytest.approx(ground.energy, abs=1e-12)
    assert ground.energy_terms["potential"] == pytest.approx(np.sum(density * ground.potential))
    np.testing.assert_allclose(
        ground.rms_size, [np.sum(density * x**2) ** 0.5 for x in equations.x]
    )
    assert abs(ground.virial) < 1e-9


def test_virial_theorem_holds_in_any_trap():
    case = make_case(
        Spin1(60, -2, 0.3, 0.1), [192], 10.0, 0.0, "x**4/20 + 3*exp(-(x-1)**2)", modes=3
    )
    assert abs(parbdg.solve(case).ground.virial) < 1e-9


def test_strengths_and_sum_rules(disc):
    equations = Equations(disc)
    x, y = equations.x
    probes = {"dipole_x": x, "dipole_y": y, "breathing": x**2 + y**2, "quadrupole": x**2 - y**2}
    for mode in disc.modes:
        assert mode.depletion == pytest.approx(np.sum(mode.v**2) * equations.volume, abs=1e-12)
        for name, probe in probes.items():
            element = np.sum(probe * mode.density_fluctuation) * equations.volume
            assert mode.strengths[name] == pytest.approx(element**2, abs=1e-9)
    assert sum(mode.depletion_share for mode in disc.modes) == pytest.approx(1)
    for name in ("dipole_x", "dipole_y", "breathing"):
        assert disc.f_sum_shares[name] == pytest.approx(1, abs=1e-8)
    assert 0.99 < disc.f_sum_shares["quadrupole"] < 1


def test_spin_fluctuation_is_the_linear_change_of_the_magnetization(disc):
    for mode in disc.modes[:6]:
        up, down = ((disc.ground.phi + step * (mode.u + mode.v)) ** 2 for step in (1e-3, -1e-3))
        change = np.tensordot([1, 0, -1], up - down, 1) / 4e-3
        np.testing.assert_allclose(mode.spin_fluctuation, change, atol=1e-12)
        assert abs(change.sum()) < 1e-8
    assert abs(disc.mode(2).spin_fluctuation).max() > 1e-2


def test_labels_and_fields_do_not_depend_on_the_route():
    results = [
        solve_quietly(make_case(ANTIFERRO, (32, 32), 7.0, modes=20, **settings))
        for settings in ({}, {"coarse_levels": False, "tolerance": 1e-10}, {"symmetry": False})
    ]
    for first, second, unfolded in zip(*(result.modes for result in results), strict=True):
        np.testing.assert_allclose(first.u, second.u, atol=1e-6)
        np.testing.assert_allclose(abs(first.u), abs(unfolded.u), atol=1e-6)
        for label in ("parity", "branch", "multiplet", "angular_momentum"):
            assert getattr(first, label) == getattr(second, label) == getattr(unfolded, label)


@pytest.mark.parametrize(
    ("name", "points", "half_width", "mend"),
    [
        ("ferro-1d", [80], 16.0, "Raise grid.points"),
        ("antiferro-1d", [80], 16.0, "Raise grid.points"),
        ("antiferro-2d", [32, 32], 8.0, "Raise grid.points"),
        ("ferro-1d", [256], 12.5, "Raise grid.half_width"),
        ("antiferro-2d", [48, 48], 6.0, "Raise grid.half_width"),
    ],
)
def test_error_estimates_and_warnings(name, points, half_width, mend):
    with pytest.warns(GridWarning) as caught:
        result = parbdg.solve(make_case(FERRO if name[0] == "f" else ANTIFERRO, points, half_width))
    assert any(str(warning.message).count(mend) for warning in caught)
    true = abs(result.omega - REFERENCE[name]["omega"])
    estimate = np.array([mode.error for mode in result.modes])
    assert np.all(true < estimate + 1e-11)
    assert estimate.max() < 100 * true.max()


@pytest.mark.parametrize("name", ["ferro-1d", "antiferro-1d", "antiferro-2d"])
def test_grid_is_chosen_when_left_out(name):
    gamma = REFERENCE[name]["config"]["trap"]["gamma"]
    result = parbdg.solve(make_case(FERRO if name[0] == "f" else ANTIFERRO, None, None, gamma))
    np.testing.assert_allclose(result.omega, REFERENCE[name]["omega"], rtol=0, atol=1e-7)
    assert result.case.grid.points[0] <= 256


def test_chosen_grid_grows_to_fit_a_displaced_cloud():
    result = parbdg.solve(make_case(Scalar(0), None, None, [1.0], "-9*x", modes=4))
    assert result.case.grid.half_width[0] > 13
    np.testing.assert_allclose(result.omega, [1, 2, 3, 4], atol=1e-7)


def test_no_box_is_chosen_for_a_potential_that_does_not_confine():
    with pytest.raises(InputError, match="does not confine"):
        parbdg.solve(make_case(Scalar(30), None, None, [0.0], "exp(-x**2)", modes=2))


@pytest.mark.parametrize(("fixture", "most"), [("sphere", 400), ("disc", 330)])
def test_iterations_stay_few(request, fixture, most):
    assert request.getfixturevalue(fixture).profile.counts["iterations"] < most


def test_cloud_that_is_not_one_dimensional_is_warned_about():
    settings = ["lab.atom_number=300000", "lab.field_gauss=0", "solver.modes=2"]
    crowded = parbdg.read_case("sodium-1d", settings)
    with pytest.warns(GridWarning, match="not below lab.tight_hz"):
        parbdg.solve(crowded)
