"""Cases without a grid that a grid, a box or a seed could mislead."""

import json
from dataclasses import replace

import numpy as np
import pytest
from cases import DATA, case_of, make_case, solve_quietly

import parbdg
from benchmarks.gridless.random_cases import check
from parbdg import Case, Grid, GridWarning, Scalar, Solver, SolverError, Trap

KNOWN = json.loads((DATA / "gridless.json").read_text())


def known_case(name, points=None):
    case = case_of(KNOWN[name]["config"])
    return replace(case, grid=case.grid.resized(points, case.grid.half_width))


@pytest.mark.parametrize("name", [name for name, known in KNOWN.items() if "energy" in known])
def test_known_values(name):
    known, result = KNOWN[name], parbdg.solve(known_case(name))
    assert not result.warnings
    assert result.ground.energy == pytest.approx(known["energy"], abs=1e-6)
    omega = known.get("omega", [])
    np.testing.assert_allclose(result.omega[: len(omega)], omega, rtol=0, atol=1e-6)


def test_roton_beyond_the_first_grid_collapses_the_gas():
    with pytest.raises(SolverError, match="collapses"):
        parbdg.solve(known_case("roton-beyond-the-grid"))


def test_given_grid_without_the_roton_says_so():
    with pytest.warns(GridWarning) as caught:
        result = parbdg.solve(known_case("roton-beyond-the-grid", [32, 32]))
    assert any("waves that may grow" in str(warning.message) for warning in caught)
    assert all(mode.error > mode.omega for mode in result.modes)


def test_error_on_a_given_grid_covers_aliased_stripes():
    result = solve_quietly(known_case("aliased-stripes", [48]))
    true_error = abs(result.omega[0] - KNOWN["aliased-stripes"]["omega"][0])
    assert 1e-3 < true_error < result.mode(1).error
    assert result.warnings


def test_given_grid_that_aliases_the_imprint_says_so():
    result = solve_quietly(known_case("aliased-imprint", [16]))
    assert any("state.imprint are shorter than the grid" in text for text in result.warnings)
    assert all(mode.error > 20 for mode in result.modes)


def test_slow_gain_on_an_unresolved_vortex_core_does_not_end_the_ladder():
    ring = {
        "model": {"kind": "scalar"},
        "lab": {"species": "Rb-87", "atom_number": 8000, "trap_hz": [60, 60, 60]},
        "state": {"imprint": "x**2 + y**2 - 4 + 4j*z"},
        "solver": {"modes": 2},
    }
    result = parbdg.solve(case_of(ring))
    assert not result.warnings
    # A coarse grid pins the ring, and lists its two tilts below this pair of l = 2.
    assert [mode.angular_momentum for mode in result.modes[:2]] == [2, 2]


def test_start_of_a_high_winding_keeps_it():
    x = np.linspace(-np.pi, np.pi, 64, endpoint=False)
    solver, state = Solver(0, start=np.exp(12j * x)), parbdg.State(find="nearest")
    result = solve_quietly(Case(Scalar(10), Trap([0]), Grid(None, np.pi), solver, state=state))
    assert result.ground.energy == pytest.approx(12**2 / 2 + 10 / (4 * np.pi), abs=1e-9)


@pytest.mark.parametrize(
    ("potential", "centre"),
    [("(x - 40)**2/2", 40), ("minimum(x**2/2 + 30, (x - 22)**2/2)", 22), ("(300*x)**2/2", 0)],
)
def test_first_box_follows_the_potential(potential, centre):
    result = solve_quietly(make_case(Scalar(5), None, None, [0], potential, modes=1))
    density = result.ground.phi[0] ** 2
    assert result.axes[0] @ density / density.sum() == pytest.approx(centre, abs=1e-6)
    assert result.omega[0] == pytest.approx(300 if centre == 0 else 1, rel=1e-8)


@pytest.mark.parametrize("potential", ["sin(x)", "-3*exp(-x**2)"])
def test_potential_that_cannot_hold_the_cloud_is_refused(potential):
    with pytest.raises(parbdg.InputError, match="does not confine"):
        parbdg.solve(make_case(Scalar(50), None, None, [0], potential, modes=2))


def test_probe_stops_at_the_continuum_of_a_droplet():
    # In 1D the LHY term of a 3D gas still binds a droplet, which has few bound modes.
    case = make_case(Scalar(-40, lhy=45), None, None, [0], probe="breathing")
    result = solve_quietly(case)
    assert len(result.omega) and np.all(result.omega < -result.ground.mu[0])
    share = 1 - result.f_sum_shares["breathing"]
    assert any(f"{share:.1%} lies in the continuum" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        *((kind, seed) for kind in ("periodic", "dipolar", "box") for seed in (0, 1)),
        ("spin-orbit", 2),
        ("imprinted", 1),
        ("rotating", 3),
    ],
)
def test_random_case_agrees_with_a_finer_grid_and_random_starts(kind, seed):
    record = check(kind, seed, starts=3)
    assert record["sound"] and not record["warnings"], record
