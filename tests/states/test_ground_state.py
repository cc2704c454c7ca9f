"""Phases, broken symmetries, attraction and starting states."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from cases import FERRO, make_case, solve_quietly
from oracle import assert_matches_dense, assert_solves_bdg

import parbdg
from parbdg import Mixture, Scalar, SolverError, Spin1, Spin2
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.states import exploration
from parbdg.states.energy import Energy
from parbdg.states.minimise import minimise
from parbdg.states.seeds import starts
from parbdg.states.seeds.given import with_imaginary_rows
from parbdg.states.seeds.starts import guess

IMMISCIBLE = Mixture([[100, 130], [130, 100]], [0.5, 0.5])


@pytest.fixture
def mixed_start_only(monkeypatch):
    monkeypatch.setattr(starts, "simple_arrangements", lambda *_: [])
    monkeypatch.setattr(exploration.Exploration, "_rearranged", lambda *_: [])


def started_from(case, start):
    return replace(case, solver=replace(case.solver, start=start))


@pytest.mark.parametrize(
    ("model", "phase", "empty"),
    [
        (Spin1(80, 4, 0, 0.3), "polar", [0, 2]),
        (Spin1(80, -4, 0, 1.5), "polar", [0, 2]),
        (Spin1(80, 4, 0, -0.3), "easy-plane", [1]),
        (Spin1(80, 4, 0.5, 0.01), "antiferromagnetic", [1]),
        (Spin1(80, 4, 0.2, 0.5), "mixed", []),
        (Spin1(80, -4, 0, 0.3), "broken-axisymmetry", []),
        (Spin1(80, -4, 0.3, -0.3), "easy-axis", []),
        (Spin1(80, -4, 0.3), "ferromagnetic", []),
    ],
)
def test_phases(model, phase, empty):
    result = solve_quietly(make_case(model, [96], 9.0, modes=12))
    populations = result.ground.populations
    assert result.ground.phase == phase
    assert not populations[empty].any()
    assert populations.sum() == pytest.approx(1, abs=1e-14)
    assert populations[0] - populations[2] == pytest.approx(model.magnetization, abs=1e-14)
    assert_matches_dense(result)


def test_immiscible_mixture_breaks_the_mirror_symmetry():
    result = solve_quietly(make_case(IMMISCIBLE, [128], 10.0, modes=10))
    first, second = result.ground.phi
    assert result.ground.phase == "immiscible"
    assert np.sum(first[:64] ** 2) > 0.95 * np.sum(first**2)
    np.testing.assert_allclose(first[1:], second[:0:-1], atol=1e-9)
    assert_matches_dense(result)


def test_saddle_is_followed_down(request):
    case = make_case(IMMISCIBLE, [128], 10.0, modes=10)
    expected = solve_quietly(case)
    request.getfixturevalue("mixed_start_only")
    result = solve_quietly(case)
    assert result.ground.energy == pytest.approx(expected.ground.energy, abs=1e-11)
    np.testing.assert_allclose(result.omega, expected.omega, atol=1e-9)


def test_saddle_that_cannot_be_left_is_reported(monkeypatch, mixed_start_only):
    monkeypatch.setattr("parbdg.run.rung._MOST_DESCENTS", 0)
    with pytest.raises(SolverError, match="not a minimum: H"):
        solve_quietly(make_case(IMMISCIBLE, [128], 10.0, modes=10))


def test_broken_rotation_is_a_zero_mode():
    result = solve_quietly(make_case(IMMISCIBLE, (48, 48), 7.0, modes=8))
    assert sorted(zero.operator for zero in result.nullspace()) == ["H+", "H-", "H-"]
    assert result.omega[0] > 0.1
    assert np.count_nonzero(abs(result.omega - 1) < 1e-7) == 2
    assert_solves_bdg(result)


def test_bright_soliton_forms_in_a_ring():
    result = solve_quietly(make_case(Scalar(-2), [256], 20.0, gamma=0.0, modes=6))
    assert result.ground.energy == pytest.approx(-1 / 6, abs=1e-12)
    assert result.ground.mu[0] == pytest.approx(-1 / 2, abs=1e-12)
    assert sorted(zero.operator for zero in result.nullspace()) == ["H+", "H-"]
    assert_matches_dense(result, zero=1e-5)


@pytest.mark.parametrize(
    ("points", "stable", "collapsing"), [((64, 64), -3, -7), ((32, 32, 32), -3, -9)]
)
def test_attraction_holds_until_it_collapses(points, stable, collapsing):
    result = solve_quietly(make_case(Scalar(stable), points, 5.0, modes=len(points)))
    np.testing.assert_allclose(result.omega, 1, atol=1e-4)
    with pytest.raises(SolverError, match="collapses"):
        solve_quietly(make_case(Scalar(collapsing), points, 5.0, modes=2))


def test_point_on_a_transition_has_modes_of_frequency_zero():
    with pytest.warns(parbdg.GridWarning, match="2 of the frequencies are lost in rounding"):
        result = parbdg.solve(make_case(Spin1(80, -4, 0, q=1.0), [32], 4.0, gamma=0.0, modes=6))
    kinetic = (np.pi / 4) ** 2 / 2
    np.testing.assert_allclose(result.omega, [0, 0, *[(kinetic * (kinetic + 1)) ** 0.5] * 4], 1e-8)
    assert 0 < result.mode(1).error < 1e-4


def test_start_from_a_result_saves_steps_and_may_have_another_grid(tmp_path):
    case = make_case(FERRO, [256], 16.0, modes=5)
    cold = parbdg.solve(case)
    cold.save(tmp_path / "same.h5")
    solve_quietly(make_case(FERRO, [90], 13.0, modes=1)).save(tmp_path / "other.h5")
    same, other = (parbdg.solve(started_from(case, tmp_path / n)) for n in ("same.h5", "other.h5"))
    for warm in (same, other):
        assert warm.ground.energy == pytest.approx(cold.ground.energy, abs=1e-12)
        np.testing.assert_allclose(warm.omega, cold.omega, atol=1e-9)
    assert same.profile.counts["ground_steps"] < cold.profile.counts["ground_steps"]


@pytest.mark.parametrize("spinor", [(0, 1, 0), (1, 0, 1), (1, -1, 1), (0, 0, 0)])
@pytest.mark.parametrize("nodes", [0, 1])
def test_misleading_start_still_ends_in_the_ground_state(spinor, nodes):
    case = make_case(Spin1(80, -4, 0.2), [96], 9.0, modes=5)
    x = np.linspace(-9, 9, 75, endpoint=False)
    start = np.outer(spinor, x**nodes * np.exp(-(x**2) / 8)) + (not any(spinor)) * np.eye(3, 75)
    result, expected = solve_quietly(started_from(case, start)), solve_quietly(case)
    assert result.ground.energy == pytest.approx(expected.ground.energy, abs=1e-11)
    np.testing.assert_allclose(result.omega, expected.omega, atol=1e-9)


def test_symmetry_is_detected_axis_by_axis():
    case = make_case(Scalar(50), (32, 32), 6.0, potential="6*exp(-(x-0.8)**2)", modes=8)
    result = solve_quietly(case)
    unfolded = solve_quietly(replace(case, solver=replace(case.solver, symmetry=False)))
    assert {mode.parity for mode in result.modes} == {(0, 1), (0, -1)}
    assert [mode.parity for mode in result.modes] == [mode.parity for mode in unfolded.modes]
    np.testing.assert_allclose(result.omega, unfolded.omega, atol=1e-10)


def test_spin_texture_on_a_line_follows_its_flat_valley_in_few_steps():
    model = Spin2(40, 8, 2, magnetization="free", rabi=0.35, spin_orbit=[[0, 0, 1.3]], lhy=20)
    case = make_case(model, [64], 6.0, potential="2.3*(sin(2.3*x+1)+cos(3.7*x))", modes=0)
    with ExitStack() as cleanup:
        problem = Discretisation(case, Team(), cleanup)
        for start in problem.model.gas.starts()[:4]:
            space, vector = guess(problem, problem.finest, start)
            seen = []
            state = minimise(
                Energy(problem, space), with_imaginary_rows(vector, 5), 1e-9, 5000, seen.append
            )
            assert state.residual <= 1e-9 and len(seen) < 300
