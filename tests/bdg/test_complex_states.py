"""Vortices, rotation, solitons and spin-orbit coupling: known values, and every instability."""

from dataclasses import replace

import numpy as np
import pytest
from cases import (
    assert_matches_physics,
    assert_verified,
    imprinted,
    in_group,
    make_case,
    solve_quietly,
)
from families import excited_case
from oracle import Equations, assert_matches_complex

import parbdg
from parbdg import Case, Grid, Scalar, Solver, Spin1, Spin2, State, Trap
from parbdg.eigen.indefinite.solver import HamiltonianSolver


@pytest.mark.parametrize("name", in_group("complex"))
def test_reference(name, tmp_path):
    assert_verified(assert_matches_physics(name), tmp_path)


@pytest.mark.parametrize("seed", [*range(8), 9, 10, 19, 21, 26, 28, 29, 35])
def test_random_states_by_iteration(seed, no_dense_solve):
    assert_matches_complex(solve_quietly(excited_case(seed)))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 10])
def test_random_states_by_dense_solve(seed, dense_at_once):
    assert_matches_complex(solve_quietly(excited_case(seed)))


def test_spin_orbit_energy_of_fortress():
    model = Spin2(242.966174, 12.061236, -13.028714, spin_orbit=[[0.5, 0, 0]])
    result = solve_quietly(make_case(model, [128], 12.0, modes=2))
    assert result.ground.energy == pytest.approx(14.7216240, abs=1e-6)


def test_three_vortices_of_2d_bec():
    case = Case(Scalar(100), Trap(1, rotation=0.65), Grid([64, 64], 7.5), Solver(8))
    result = solve_quietly(case)
    assert result.ground.energy == pytest.approx(3.6506129, abs=1e-5)
    assert result.ground.vortices[:, 2].tolist() == [1, 1, 1]
    assert result.ground.stability == "minimum"
    assert any(abs(mode.omega - (1 - 0.65)) <= mode.error < 1e-2 for mode in result.modes)


def test_current_of_a_vortex_carries_its_angular_momentum():
    result = solve_quietly(imprinted("x - 1j*y", Scalar(20), (48, 48), 6.0, modes=2))
    (x, y), (along_x, along_y) = np.meshgrid(*result.axes, indexing="ij"), result.ground.current
    assert result.ground.angular_momentum == pytest.approx(-1, abs=1e-8)
    assert np.sum(x * along_y - y * along_x) / 16 == pytest.approx(-1, abs=1e-8)
    np.testing.assert_allclose(result.ground.vortices, [[0, 0, -1, 0]], atol=0.02)


def test_vortex_line_in_a_round_trap_turns_freely(tmp_path):
    result = solve_quietly(imprinted("x + 1j*y", Scalar(20), (32,) * 3, 5.5, modes=7))
    assert np.count_nonzero(abs(result.omega - 1) < 1e-5) == 3
    assert result.omega[0] > 0.05
    assert len(result.nullspace()) == 3
    assert_verified(result, tmp_path)


def test_uniform_flow_has_doppler_shifted_modes():
    flow, density = 2.0, 3 / (2 * np.pi)
    result = solve_quietly(imprinted("exp(2j*x)", Scalar(3), [32], np.pi, 0.0, modes=4))
    k = np.array([*range(-15, 0), *range(1, 14)])
    exact = np.sqrt(k**2 / 2 * (k**2 / 2 + 2 * density)) + flow * k
    exact = exact[np.argsort(abs(exact))]
    exact = exact[(np.arange(len(exact)) < 4) | (exact < 0)]
    np.testing.assert_allclose(result.omega * result.krein, exact, atol=1e-9)
    assert result.ground.stability == "energetically unstable"


def test_polar_gas_after_a_quench_grows_at_every_long_wave():
    model = Spin1(60, -12, 0.0, q=1.0)
    result = solve_quietly(imprinted(["0", "1", "0"], model, [32], 6.0, 0.0, modes=1))
    energies = (np.arange(-15, 16) * np.pi / 6) ** 2 / 2 + 1
    squares = energies * (2 - energies)
    exact = np.sort(np.repeat(np.sqrt(squares[squares > 0]), 2))
    np.testing.assert_allclose(result.growth_rate[result.krein == 0], exact, atol=1e-9)
    assert result.ground.negative_directions == len(exact)


def test_run_at_a_collision_ends_with_an_honest_error():
    def solved(beta):
        return solve_quietly(imprinted("x**2 - 1", Scalar(beta), [32], 6.0, modes=2))

    bracket = unstable, stable = 31.97892, 31.97894
    for _ in range(4):
        result = solved(middle := (unstable + stable) / 2)
        unstable, stable = (middle, stable) if result.growth_rate.any() else (unstable, middle)
    assert bracket[0] < unstable < stable < bracket[1]
    exact = Equations(result).complex_spectrum(1e-4)[0]
    for mode in result.modes:
        assert abs(exact - complex(mode.omega, mode.growth_rate)).min() <= mode.error


def test_counts_that_disagree_are_no_result(monkeypatch):
    monkeypatch.setattr(HamiltonianSolver, "unaccounted", property(lambda _: 1))
    with pytest.raises(parbdg.SolverError, match="negative direction"):
        solve_quietly(imprinted("x", Scalar(5), [16], 4.0, modes=2))


def test_start_that_loses_is_reported():
    x = np.linspace(-8, 8, 64, endpoint=False)
    case = make_case(Scalar(20), [64], 8.0, modes=2, start=x * np.exp(-(x**2) / 4))
    with pytest.warns(parbdg.GridWarning, match="state.find"):
        assert parbdg.solve(case).ground.stability == "minimum"
    nearest = solve_quietly(replace(case, state=State(find="nearest")))
    assert nearest.krein[0] == -1


def test_lost_imprint_is_reported():
    with pytest.warns(parbdg.GridWarning, match="lost the winding or nodes"):
        result = parbdg.solve(imprinted("x - 3.2", Scalar(20), [64], 8.0, modes=2))
    assert result.ground.stability == "minimum"


def test_coarse_level_that_pins_a_vortex_is_skipped():
    result = solve_quietly(imprinted("x + 1j*y", Scalar(400), (96, 96), 9.0, modes=3))
    assert result.krein.tolist() == [-1, 1, 1]
    assert result.profile.counts["iterations"] < 200
