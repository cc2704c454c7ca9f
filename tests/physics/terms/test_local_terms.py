"""Spin 2, Rabi coupling, free populations, unequal masses and droplets."""

import numpy as np
import pytest
from cases import assert_matches_physics, assert_verified, in_group, make_case, solve_quietly
from oracle import assert_matches_dense

import parbdg
from parbdg import Case, Grid, GridWarning, Mixture, Scalar, Solver, SolverError, Spin1, Spin2, Trap
from parbdg.planning.first_grid import first_grid


@pytest.mark.parametrize("name", in_group("local"))
def test_reference(name, tmp_path):
    assert_verified(assert_matches_physics(name), tmp_path)


@pytest.mark.parametrize(
    ("model", "phase", "zero_modes"),
    [
        (Spin2(60, -2, 3, 0.8), "ferromagnetic", 3),
        (Spin2(60, 2, 3, -2), "ferromagnetic", 3),
        (Spin2(60, 2, -6, 0, 0.3), "uniaxial nematic", 1),
        (Spin2(60, 2, -6, 0, -0.3), "biaxial nematic", 2),
        (Spin2(60, 2, -6, 0.5), "biaxial nematic", 2),
        (Spin2(60, 2, -6), "uniaxial nematic", 5),
        (Spin2(60, 2, 6), "cyclic", 4),
    ],
)
def test_phases_of_spin_two(model, phase, zero_modes, tmp_path):
    result = solve_quietly(make_case(model, [56], 8.0, modes=24))
    assert (result.ground.phase, len(result.nullspace())) == (phase, zero_modes)
    assert {mode.branch for mode in result.modes} == {"density", "spin", "quadrupolar"}
    assert_matches_dense(result)
    assert_verified(result, tmp_path)


def random_case(seed):
    random = np.random.default_rng(seed)

    def maybe(low, high):
        return random.uniform(low, high) * random.integers(2)

    beta, fields = random.uniform(10, 60), {"lhy": maybe(0, 30), "detuning": maybe(-0.5, 0.5)}
    free = bool(random.integers(2))
    fields |= {"rabi": maybe(-1, 1)} if free else {}
    spin, own = beta * random.uniform(-0.1, 0.1), None
    if seed % 3 == 0:
        cross = beta * random.uniform(-0.3, 1.3)
        shares, masses = "free" if free else [0.3, 0.7], [1, 1 + maybe(-0.5, 2)]
        model = Mixture([[beta, cross], [cross, 1.1 * beta]], shares, masses=masses, **fields)
        own = ["0", f"{maybe(0, 0.5)}*x**2+{maybe(0, 1)}*x"]
    elif seed % 3 == 1:
        model = Spin1(beta, spin, "free" if free else maybe(-1, 1), maybe(-0.5, 0.5), **fields)
    else:
        held, singlet = "free" if free else maybe(-2, 2), beta * random.uniform(-0.4, 0.4)
        model = Spin2(beta, spin, singlet, held, maybe(-0.5, 0.5), **fields)
    rough = [None, "5*sin(2*x+1)**2", "3*exp(-4*x**2)"][random.integers(3)]
    points = (10, 10) if seed % 5 == 0 else (48,)
    return Case(model, Trap(1, rough, own), Grid(points, 7 / len(points)), Solver(10))


@pytest.mark.parametrize("seed", range(24))
def test_random_cases_against_dense(seed, tmp_path):
    result = solve_quietly(random_case(seed))
    assert_matches_dense(result)
    assert_verified(result, tmp_path)


def test_sum_rule_counts_the_masses():
    model = Mixture([[20, 5], [5, 10]], [0.6, 0.4], masses=[1, 3])
    shares = solve_quietly(make_case(model, [64], 8.0, modes=100)).f_sum_shares
    assert shares == pytest.approx({"dipole_x": 1, "breathing": 1}, abs=1e-5)


def droplet(atoms, modes=1):
    """In units of its healing length, with the atom number that makes 18.65 critical."""
    return make_case(Scalar(-3 * atoms, lhy=2.5 * atoms**1.5), None, None, [0, 0, 0], modes=modes)


def test_droplet_gets_a_grid_and_three_translations():
    result = parbdg.solve(droplet(600, modes=6))
    assert [zero.operator for zero in result.nullspace()] == ["H+"] * 3 + ["H-"]
    np.testing.assert_allclose(result.omega, [0.12489] * 5 + [0.24643], atol=2e-5)
    assert not result.warnings


def test_round_droplet_gets_equal_axes():
    grid = first_grid(make_case(Scalar(-600, lhy=3000), None, None, [0, 0])).grid
    assert len(set(grid.points)) == len(set(grid.half_width)) == 1


def test_mode_that_a_symmetry_protects_does_not_tighten_the_virial(tmp_path):
    model = Spin2(91, -3.7, 25, rabi=0.34, detuning=-0.03)
    assert_verified(solve_quietly(make_case(model, [128], 7.0, modes=5)), tmp_path)


def test_metastable_droplet_is_kept_and_its_free_modes_are_named():
    with pytest.warns(GridWarning) as caught:
        result = parbdg.solve(droplet(21, modes=3))
    assert result.ground.energy > 0 > result.ground.mu[0]
    assert any("threshold for emitting atoms" in str(warning.message) for warning in caught)


def test_too_few_atoms_for_a_droplet():
    with pytest.raises(SolverError, match=r"below the critical one, which is 1\.24 times as large"):
        parbdg.solve(droplet(15))
