"""The dipolar kernel, spectra with dipoles, droplets and supersolids."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from cases import assert_matches_physics, assert_verified, in_group, make_case, solve_quietly
from oracle import assert_matches_dense

import parbdg
from parbdg import Dipoles, Mixture, Scalar, SolverError, Spin1, Spin2
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.physics.variational import profile


def dipolar(dipoles, *args, **settings):
    return replace(make_case(*args, **settings), dipoles=dipoles)


@pytest.mark.parametrize("name", in_group("dipolar"))
def test_reference(name, tmp_path):
    assert_verified(assert_matches_physics(name), tmp_path)


@pytest.mark.parametrize("folded", [False, True])
@pytest.mark.parametrize("aspect", [0.02, 0.5, 3.0, 60.0])
def test_energy_of_a_gaussian_from_cigar_to_pancake(aspect, folded):
    widths = np.array([aspect, aspect, 1.0])
    direction = [0, 0, 1] if folded else [0.3, -0.5, 0.7]
    case = dipolar(Dipoles(2.0, direction), Scalar(0), (40, 44, 48), 8.5 * widths, modes=1)
    problem = Discretisation(case, Team(), ExitStack())
    space = problem.space(problem.finest, (folded,) * 3)
    vector = profile(space, widths)[None]
    found = problem.mean_field(space, vector / np.linalg.norm(vector)).energies_and_gradient()[0]
    root = np.sqrt(1 - aspect**2 + 0j)
    shape = ((1 + 2 * aspect**2 - 3 * aspect**2 * np.arctanh(root) / root) / root**2).real
    tilt = (3 * case.dipoles.direction[2] ** 2 - 1) / 2
    exact = -shape * tilt / (4 * np.pi) ** 1.5 / widths.prod()
    assert found["dipolar"] == pytest.approx(exact, rel=1e-11)


def test_dispersion_of_a_uniform_gas():
    widths, direction = np.array([2.0, 2.5, 3.0]), np.array([0.6, 0, 0.8])
    case = dipolar(Dipoles(70, direction, True), Scalar(100), [8] * 3, widths, 0.0, modes=24)
    k = (np.indices((7, 7, 7)).reshape(3, -1).T - 3) * np.pi / widths
    k = k[k.any(axis=1)]
    kinetic = np.sum(k**2, axis=1) / 2
    coupling = (100 + 70 * (1.5 * (k @ direction) ** 2 / kinetic - 1)) / (8 * widths.prod())
    exact = np.sort(np.sqrt(kinetic * (kinetic + 2 * coupling)))
    np.testing.assert_allclose(solve_quietly(case).omega, exact[:24], atol=1e-10)


def test_published_energy_and_dipole_modes():
    """The sample output of DBEC-GP-MPI-CUDA, which is right to about 1e-3."""
    dipoles = Dipoles(4 * np.pi / 3 * 105.33272)
    result = solve_quietly(
        dipolar(dipoles, Scalar(332.4918), (64, 48, 40), (11, 6.5, 5.5), (0.5, 1, 1.5), modes=14)
    )
    assert result.ground.energy == pytest.approx(4.33909, abs=1e-3)
    assert result.ground.phase == "scalar, metastable"
    assert all(abs(result.omega - gamma).min() < 1e-6 for gamma in (0.5, 1, 1.5))


def test_wide_tube_and_plane_do_not_feel_their_box():
    for periodic in ([True, False, False], [True, True, False]):
        gamma, dipoles = np.logical_not(periodic) * 1.0, Dipoles(40, [0, 1, 2], periodic)
        narrow, wide = (
            solve_quietly(
                dipolar(
                    dipoles,
                    Scalar(60),
                    np.where(periodic, 8, n),
                    np.where(periodic, 2, n / 6),
                    gamma,
                    modes=3,
                )
            )
            for n in (36, 48)
        )
        np.testing.assert_allclose(narrow.omega, wide.omega, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_random_periodic_planes_against_dense(seed, tmp_path):
    random = np.random.default_rng(seed)
    direction, moments = random.normal(size=3) * (random.random(3) < 0.7) + [0, 0, 0.1], None
    model = [
        Scalar(40, lhy=20),
        Mixture([[40, 10], [10, 50]], [0.3, 0.7]),
        Spin1(50, 9, 0.4, -0.1),
        Spin2(50, 8, -9, 0, 0.3),
    ][seed % 4]
    if seed % 4 == 1:
        moments = [1, random.uniform(-1, 1)]
    spinor = seed % 4 > 1
    dipoles = Dipoles(
        random.uniform(1, 4 if spinor else 30),
        [0, 0, 1] if spinor else direction,
        True,
        0.4,
        moments,
    )
    lattice = f"{random.uniform(0, 8)}*cos(pi*x/3)+2*cos(pi*y/2+{seed % 3})"
    case = make_case(model, (12, 10), (3, 2), 0.0, lattice, modes=10)
    result = solve_quietly(replace(case, dipoles=dipoles))
    assert_matches_dense(result)
    assert_verified(result, tmp_path)


def test_too_strong_dipoles_collapse():
    with pytest.raises(SolverError, match="collapses"):
        parbdg.solve(dipolar(Dipoles(400, tight_length=0.5), Scalar(0), (32, 32), 8.0, modes=1))


def ring(beta):
    case = make_case(Scalar(beta / 2, lhy=250 / 8**0.5), [192], 6.0, 0.0, modes=4)
    return replace(case, dipoles=Dipoles(150, periodic=True, tight_length=0.6))


@pytest.mark.parametrize(
    ("beta", "phase"), [(120, "scalar"), (25, "supersolid"), (-10, "droplet array")]
)
def test_phases_on_a_ring(beta, phase, tmp_path):
    result = solve_quietly(ring(beta))
    ground, modulated = result.ground, phase != "scalar"
    assert ground.phase == phase
    assert [zero.operator for zero in result.nullspace()] == ["H+"] * modulated + ["H-"]
    density = ground.phi[0] ** 2
    assert ground.contrast == pytest.approx(
        np.ptp(density) / (density.max() + density.min()), abs=1e-2
    )
    assert ground.superfluid_fraction == pytest.approx(
        1 / density.mean() / np.mean(1 / density), rel=1e-2
    )
    assert_verified(result, tmp_path)


def test_self_bound_droplet(tmp_path):
    result = solve_quietly(
        parbdg.read_case(
            "dipolar-droplet-3d", ["grid.points=[48,48,72]", "grid.half_width=[2.2,2.2,9]"]
        )
    )
    assert result.ground.phase == "droplet" and result.ground.energy < 0
    assert [zero.operator for zero in result.nullspace()] == ["H+"] * 3 + ["H-"]
    assert_verified(result, tmp_path)
