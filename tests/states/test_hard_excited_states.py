"""Excited states whose cores move, whose counts are close calls, or that lie between walls."""

import numpy as np
from cases import assert_verified, imprinted, make_case, solve_quietly
from oracle import Equations, assert_matches_complex

import parbdg
from parbdg import Mixture, Scalar, Spin1
from parbdg.eigen import HamiltonianProblem, lowest_modes
from parbdg.eigen.indefinite.solver import HamiltonianSolver


def test_dark_bright_soliton():
    model = Mixture([[100, 97], [97, 95]], [0.9, 0.1])
    result = solve_quietly(imprinted(["x", "1"], model, [120], 9.4, modes=12))
    assert_matches_complex(result)
    assert result.profile.counts["iterations"] < 200


def test_solitons_walk_to_where_they_rest():
    result = solve_quietly(imprinted("x**2 - 1", Scalar(300), [400], 12.0, modes=2))
    (x,), (phi,) = result.axes, result.ground.phi
    np.testing.assert_allclose(abs(x[:-1][phi[1:] * phi[:-1] < -1e-9]), [0.4, 0.4], atol=0.06)
    assert result.ground.negative_directions == 4


def test_imprint_is_not_lost_when_only_its_profile_changes():
    assert not parbdg.solve(imprinted("x", Scalar(-4), None, None, [1], modes=2)).warnings


def test_soliton_in_a_box_is_nearly_free(tmp_path):
    result = solve_quietly(imprinted("x", Scalar(100), [432], 7.5, 0.0, "(x/5)**40", modes=3))
    assert abs(complex(result.omega[0], result.growth_rate[0])) < 1e-4
    assert_verified(result, tmp_path)


def test_vortex_in_an_ideal_gas_has_a_mode_at_zero():
    result = solve_quietly(imprinted("x + 1j*y", Scalar(0), (32, 32), 7.0, modes=5))
    np.testing.assert_allclose(result.omega, [0, 1, 1, 1, 1], atol=1e-7)


def test_direction_that_the_count_missed_is_counted_after_all(monkeypatch, either_route):
    count = HamiltonianSolver.count_negative

    def careless(solver):
        yield from count(solver)
        if not len(solver.omega):
            solver.negative, solver.curvatures = solver.negative[:1], solver.curvatures[:1]

    monkeypatch.setattr(HamiltonianSolver, "count_negative", careless)
    levels = np.tile([-1.5, *range(1, 20)], 2)
    found = lowest_modes(HamiltonianProblem(lambda block: block * levels, len(levels)), 3)
    np.testing.assert_allclose(found.omega * found.krein, [1, -1.5, 2], atol=1e-9)
    assert found.negative_directions == 2


def test_solitons_between_infinite_walls(either_route):
    model = Mixture([[11.3, 12.3, 0], [12.3, 11.3, 13.2], [0, 13.2, 11.3]], [0.2, 0.3, 0.5])
    result = solve_quietly(imprinted("x**2-1", model, [128], 7.0, 1, "inf*(abs(x)>4.9)", modes=1))
    exact, krein = Equations(result).complex_spectrum(3e-3)
    # Rounding blurs the dense spectrum, and its modes inside the walls.
    listed = ((np.arange(len(exact)) < 1) | (krein < 1)) & (abs(exact) < 1e5)
    np.testing.assert_allclose(result.omega + 1j * result.growth_rate, exact[listed], atol=1e-5)


def test_real_state_of_a_complex_problem_is_verified(tmp_path):
    model = Spin1(11.36, 1.0224, q=-0.34, spin_orbit=[[0, 1.86, 0]])
    result = solve_quietly(make_case(model, [200], 7.0, 1, "0.05*r**4", modes=3))
    assert not np.iscomplexobj(result.ground.phi)
    assert_verified(result, tmp_path)


def test_polar_state_of_a_ferromagnetic_gas_keeps_its_name():
    result = solve_quietly(imprinted(["0", "1", "0"], Spin1(60, -6, 0.0), [48], 7.0, modes=2))
    assert (result.ground.phase, result.ground.stability) == ("polar", "dynamically unstable")


def test_mode_high_in_the_spectrum_of_a_double_vortex_is_found_alone():
    result = solve_quietly(imprinted("(x + 1j*y)**2", Scalar(200), (56, 56), 6.5, modes=3))
    assert result.ground.negative_directions == result.ground.accounted_directions == 4
    assert result.omega[-1] > 3 and result.profile.counts["applications"] < 4000
