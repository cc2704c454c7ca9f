"""Lattices, walls, attraction, deep wells, domains and leaks."""

from dataclasses import replace

import numpy as np
import pytest
from cases import HARD_TRAPS, assert_verified, case_of, make_case, solve_quietly
from oracle import assert_matches_dense, assert_solves_bdg

import parbdg
from parbdg import Case, GridWarning, InputError, Lab, Mixture, Scalar, Solver, SolverError, Spin1

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def rubidium(potential, modes, **lab):
    return Case(
        Scalar(), parbdg.Trap(potential=potential), solver=Solver(modes), lab=Lab("Rb", 1000, **lab)
    )


@pytest.mark.parametrize("name", HARD_TRAPS)
def test_reference_traps(name, tmp_path):
    expected = HARD_TRAPS[name]
    result = solve_quietly(case_of(expected["config"]))
    omega = result.omega[result.omega > 2e-3][: len(expected["omega"])]
    np.testing.assert_allclose(omega, expected["omega"], rtol=0, atol=expected["tolerance"])
    if "energy" in expected:
        assert result.ground.energy == pytest.approx(expected["energy"], abs=expected["tolerance"])
    assert_verified(result, tmp_path)


def test_optical_lattice_in_laboratory_units():
    lattice = "15*2.028*kHz*sin(2*pi*x/(1.064*um))^2"
    result = solve_quietly(rubidium(lattice, 4, trap_hz=[20], tight_hz=[2000, 2000]))
    assert result.ground.energy == pytest.approx(403.039588, abs=1e-6)
    np.testing.assert_allclose(result.omega, [0.2732896, 0.4600986, 0.6472742, 0.8331228], 0, 2e-7)


def test_square_lattice_needs_few_applications():
    lattice = "60*(sin(pi*x)**2+sin(pi*y)**2)"
    result = solve_quietly(make_case(Scalar(300), (256, 256), 8.0, potential=lattice, modes=20))
    assert result.profile.counts["applications"] < 4000
    assert_solves_bdg(result)


@pytest.mark.parametrize("seed", range(8))
def test_superlattices_and_disorder(seed):
    random = np.random.default_rng(seed)
    waves = zip(*(random.uniform(*span, 3) for span in ((0, 60), (1, 6), (0, 3))), strict=True)
    potential = "+".join(f"{depth}*sin({k}*x+{phase})**2" for depth, k, phase in waves)
    model = [Scalar(80), Spin1(60, -2, 0.3), Spin1(60, 3, 0.2, -0.1), Scalar(5)][seed % 4]
    assert_matches_dense(solve_quietly(make_case(model, [192], 8.0, potential=potential, modes=8)))


def test_cubic_lattice():
    lattice = "8*(sin(x)**2+sin(y)**2+sin(1.3*z)**2)"
    case = make_case(Scalar(40), (12, 10, 12), 3.2, potential=lattice, modes=8)
    assert_matches_dense(solve_quietly(case))


@pytest.mark.parametrize("wall", ["1e12*(abs(x)>5)", "inf*(abs(x)>5)", "(x/5)**2000"])
def test_walls_of_any_height(wall, tmp_path):
    result = solve_quietly(make_case(Scalar(0), [400], 6.0, 0.0, wall, modes=6))
    exact = (np.arange(2, 8) ** 2 - 1) * np.pi**2 / 200
    assert np.all(abs(result.omega - exact) < [mode.error for mode in result.modes])
    np.testing.assert_allclose(result.omega, exact, rtol=0.02)
    assert_verified(result, tmp_path)


def test_grid_stops_growing_beside_a_jump_and_says_what_it_reached():
    with pytest.warns(GridWarning, match="may shift frequencies by up to"):
        result = parbdg.solve(make_case(Scalar(500), None, None, [0, 0], "1000*(r>5)", modes=10))
    assert max(result.case.grid.points) <= 400
    assert abs(result.omega[0] - 1.0181) < min(result.mode(1).error, 5e-3)


def test_narrow_state_on_a_given_grid_is_not_called_a_collapse():
    with pytest.raises(SolverError, match=r"too coarse .* stable with grid\.points"):
        parbdg.solve(make_case(Scalar(-5.5), (24, 24), 6.0, modes=2))


def test_frequency_lost_in_rounding_is_zero_with_a_bound():
    with pytest.warns(GridWarning, match="1 of the frequencies are lost in rounding"):
        result = parbdg.solve(case_of(HARD_TRAPS["deep-double-well"]["config"]))
    assert result.omega[0] == 0 < result.mode(1).error < 1e-4


def test_no_random_start_beats_three_immiscible_components_in_a_lattice():
    model = Mixture([[40, 62, 70], [62, 45, 66], [70, 66, 50]], [0.3, 0.3, 0.4])
    case = make_case(model, [96], 8.0, potential="4*sin(1.7*x+0.3)**2", modes=4)
    result = solve_quietly(case)
    assert_matches_dense(result)
    for seed in range(2):
        start = np.random.default_rng(seed).random((3, 12)) ** 4 * np.hanning(12)
        other = solve_quietly(replace(case, solver=replace(case.solver, start=start)))
        assert other.ground.energy >= result.ground.energy - 1e-9


def tweezer(half_width_um):
    potential = "-200*kHz*exp(-2*x^2/(50*um)^2)+2137*Hz*x/um"
    return rubidium(potential, 3, trap_hz=[0], tight_hz=[3000, 3000], half_width_um=half_width_um)


def test_cloud_in_a_trap_that_leaks_far_away():
    omega = solve_quietly(tweezer(None)).omega
    np.testing.assert_allclose(omega, [1.54641979, 2.67659827, 3.78903208], 0, 1e-7)


@pytest.mark.parametrize("half_width_um", [100, 150])
def test_box_that_reaches_below_the_trap_is_refused(half_width_um):
    with pytest.raises(InputError, match=r"the trap leaks: V at the -x edge .* lab\.half_width_um"):
        parbdg.solve(tweezer(half_width_um))


@pytest.mark.parametrize("offset", ["-50*kHz", "50*kHz"])
def test_flatness_does_not_depend_on_the_zero_of_the_potential(offset):
    assert not parbdg.solve(rubidium(offset, 2, trap_hz=[10], tight_hz=[2000, 2000])).warnings
    with pytest.warns(GridWarning, match="not 1D"):
        parbdg.solve(rubidium(offset, 2, trap_hz=[150], tight_hz=[200, 200]))
