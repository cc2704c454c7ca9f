"""Users' own terms, against reference values, published ones and differences of the energy."""

import json
from contextlib import ExitStack

import numpy as np
import pytest
from cases import DATA, assert_verified, case_of, solve_quietly
from own_terms import assert_matches_differences, random_case

import parbdg
from parbdg import Case, Grid, InputError, Mixture, Scalar, Solver, SolverError, Term, Trap
from parbdg.parallel.team import Team
from parbdg.physics.invariance import turn
from parbdg.physics.model import Model
from parbdg.physics.problem import Discretisation
from parbdg.physics.symmetries import algebra
from parbdg.physics.terms.base import DensityTerm

REFERENCE = json.loads((DATA / "own_terms.json").read_text())


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name, tmp_path):
    expected = REFERENCE[name]
    result = solve_quietly(case_of(expected["config"]))
    assert result.ground.energy == pytest.approx(expected["energy"], abs=1e-10)
    np.testing.assert_allclose(result.omega, expected["omega"], rtol=0, atol=1e-9)
    assert set(result.case.terms) <= set(result.ground.energy_terms)
    assert_verified(result, tmp_path)


@pytest.mark.parametrize("seed", [0, 1, 3, 11, 12, 20])
def test_random_terms_against_differences_of_the_energy(seed):
    assert_matches_differences(solve_quietly(random_case(seed)))


def test_breathing_mode_of_a_droplet_in_1d():
    """M. Tylutki et al., Phys. Rev. A 101, 051601 (2020)."""
    terms = {"lhy": Term(energy="-2/3*n**1.5")}
    result = parbdg.solve(Case(Scalar(0), Trap([0]), solver=Solver(1), terms=terms))
    assert result.omega[0] / -result.ground.mu[0] == pytest.approx(0.8904, abs=5e-5)


def test_modes_of_a_gravitating_cloud():
    """The values are those of Mandy8808/Implementation on GitHub."""
    terms = {"gravity": Term(pair="-1/r")}
    result = solve_quietly(Case(Scalar(0), Trap([0] * 3), Grid(48, 40), Solver(9), terms=terms))
    expected = [0.41931, *[0.64949] * 5, *[0.68257] * 3]
    np.testing.assert_allclose(result.omega / -result.ground.mu[0], expected, rtol=0, atol=1e-5)
    assert [mode.angular_momentum for mode in result.modes] == [0, *[2] * 5, *[1] * 3]


def test_a_term_keeps_no_motion_unless_it_says_so():
    assert not DensityTerm().keeps(-np.eye(2))


@pytest.mark.parametrize(
    ("term", "mirrors", "is_round"),
    [
        (Term(energy="n**2*exp(-x**2)*exp(-y**2)"), (True, True), True),
        (Term(energy="n**2*(exp(-(x - 1)**2) + exp(-(x + 1)**2) + y)"), (True, False), False),
        # Only one point of the grid feels it.
        (Term(energy="n**2*(hypot(x - 1, y) < 1e-3)"), (False, True), True),
        (Term(pair="exp(-x**2 - 2*y**2)"), (True, True), False),
        (Term(pair="exp(-r**2)*(1 + x)"), (True, True), True),
        (Term(kernel="exp(-k**2 - kx*ky)"), (False, False), False),
        (Term(coupling=[["x*y**2"]]), (False, True), False),
    ],
)
def test_symmetries_in_space_are_found(term, mirrors, is_round):
    case = Case(Scalar(5), Trap([1, 1]), Grid(16, 4), Solver(1), terms={"own": term})
    problem = Discretisation(case, Team(), ExitStack())
    assert problem.even_axes == mirrors
    assert problem.model.keeps(turn(2, (0, 1))) == is_round


@pytest.mark.parametrize(
    ("term", "count"),
    [
        (Term(energy="(n1 + n2 + n3)**3"), 9),
        (Term(energy="(n1 + n2)**2*n3"), 5),
        (Term(energy="n1*n2**2"), 3),
        (Term(coupling=[[0, "x", 0], ["x", 0, 0], [0, 0, 0]]), 3),
        (Term(coupling=[[0, "exp(1j*x)", 0], ["exp(-1j*x)", 0, 0], [0, 0, 0]]), 2),
    ],
)
def test_symmetries_among_the_components_are_found(term, count):
    case = Case(Mixture(np.ones((3, 3)), [0.2, 0.3, 0.5]), Trap([1]), terms={"own": term})
    assert len(algebra(Model(case).terms, 3)) == count


def test_each_group_of_linked_components_keeps_its_atoms():
    link = Term(coupling=[[0, 0.4, 0], [0.4, 0.3, 0], [0, 0, 0]])
    model = Mixture(3 + 5 * np.eye(3), [0.6, 0, 0.4])
    result = solve_quietly(Case(model, Trap([1]), Grid(48, 7), Solver(6), terms={"link": link}))
    first, second, third = result.ground.populations
    assert (first + second, third) == pytest.approx((0.6, 0.4)) and second > 0.1
    assert_matches_differences(result)


@pytest.mark.parametrize("rabi", [1, 6])
def test_raman_beams_are_spin_orbit_coupling_in_another_gauge(rabi):
    """The stripes of the weaker beams slide at no cost, if the spin turns with them."""
    beta, tables = [[40, 25], [25, 40]], (Trap([0]), Grid(48, np.pi, True), Solver(4))
    beams = Term(coupling=[[0, f"{rabi}/2*exp(4j*x)"], [f"{rabi}/2*exp(-4j*x)", 0]])
    own = solve_quietly(Case(Mixture(beta), *tables, terms={"raman": beams}))
    built_in = solve_quietly(Case(Mixture(beta, rabi=rabi, spin_orbit=[[0, 0, 4]]), *tables))
    assert own.ground.energy == pytest.approx(built_in.ground.energy + 2, abs=1e-9)
    np.testing.assert_allclose(own.omega, built_in.omega, rtol=0, atol=1e-8)


def test_a_trapped_cloud_comes_to_rest_in_a_moving_frame():
    moving, still = (
        solve_quietly(Case(Scalar(20), Trap([1], velocity=speed), solver=Solver(3)))
        for speed in (5, 0)
    )
    assert moving.ground.energy == pytest.approx(still.ground.energy - 5**2 / 2, abs=1e-8)
    np.testing.assert_allclose(moving.omega, still.omega, rtol=0, atol=1e-7)


def test_a_ring_gets_the_best_number_of_cells():
    """Twice the reference's ring holds its crystal twice."""
    reference, terms = REFERENCE["soft-core-ring"], {"core": Term(pair="110*(r < 1)")}
    grid = Grid(half_width=3, periodic=True)
    result = solve_quietly(Case(Scalar(0), Trap([0]), grid, Solver(3), terms=terms))
    assert (result.ground.phase, result.ground.peaks) == ("supersolid", 4)
    assert result.ground.energy == pytest.approx(reference["energy"], abs=1e-8)
    assert result.omega[2] == pytest.approx(reference["omega"][0], abs=1e-7)


def test_an_attraction_without_bound_has_no_threshold_for_emitting_atoms():
    """With U = c r^2, each atom feels a trap of frequency sqrt(2 c) about the centre of mass."""
    terms = {"springs": Term(pair="2*r**2")}
    result = parbdg.solve(Case(Scalar(0), Trap([0]), solver=Solver(3), terms=terms))
    np.testing.assert_allclose(result.omega, [4, 6, 8], rtol=0, atol=1e-7)
    assert not result.warnings


@pytest.mark.parametrize(
    ("term", "gamma", "error", "message"),
    [
        (Term(energy="-9*n**3"), 1, SolverError, "collapses"),
        (Term(energy="n**2/x"), 1, InputError, "own.energy is not finite at x = 0"),
        (Term(energy="n*sqrt(0.01 - n)"), 1, InputError, "not finite at some density"),
        (Term(coupling=[["1/x"]]), 1, InputError, "own.coupling is not finite at x = 0"),
        (Term(pair="50*(r < 1)"), 0, InputError, "grid.periodic is false along x"),
    ],
)
def test_what_has_no_state_says_why(term, gamma, error, message):
    with pytest.raises(error, match=message):
        solve_quietly(Case(Scalar(0), Trap([gamma]), Grid(None, 4), Solver(1), terms={"own": term}))
