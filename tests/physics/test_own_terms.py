"""Users' own terms, against reference values, published ones and differences of the energy."""

import json

import numpy as np
import pytest
from cases import DATA, assert_verified, case_of, solve_quietly
from own_terms import assert_matches_differences, random_case

from parbdg import Case, Grid, Scalar, Solver, Term, Trap

REFERENCE = json.loads((DATA / "own_terms.json").read_text())


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name, tmp_path):
    expected = REFERENCE[name]
    result = solve_quietly(case_of(expected["config"]))
    assert result.ground.energy == pytest.approx(expected["energy"], abs=1e-10)
    np.testing.assert_allclose(result.omega, expected["omega"], rtol=0, atol=1e-9)
    assert set(result.case.terms) <= set(result.ground.energy_terms)
    assert_verified(result, tmp_path)


@pytest.mark.parametrize("seed", [0, 1, 3, 5, 6, 8, 9, 11, 12, 20])
def test_random_terms_against_differences_of_the_energy(seed):
    assert_matches_differences(solve_quietly(random_case(seed)))


def test_breathing_mode_of_a_droplet_in_1d():
    """M. Tylutki et al., Phys. Rev. A 101, 051601 (2020)."""
    terms = {"lhy": Term(energy="-2/3*n**1.5")}
    result = solve_quietly(Case(Scalar(0), Trap([0]), Grid(256, 60), Solver(1), terms=terms))
    assert result.omega[0] / -result.ground.mu[0] == pytest.approx(0.8904, abs=5e-5)


def test_modes_of_a_gravitating_cloud():
    """The values are those of Mandy8808/Implementation on GitHub."""
    terms = {"gravity": Term(pair="-1/r")}
    result = solve_quietly(Case(Scalar(0), Trap([0] * 3), Grid(48, 40), Solver(9), terms=terms))
    expected = [0.41931, *[0.64949] * 5, *[0.68257] * 3]
    np.testing.assert_allclose(result.omega / -result.ground.mu[0], expected, rtol=0, atol=1e-5)
    assert [mode.angular_momentum for mode in result.modes] == [0, *[2] * 5, *[1] * 3]
