"""The cell of least energy, the phase stiffness, and bands with their speeds of sound."""

from dataclasses import replace

import numpy as np
import pytest
from cases import solve_quietly
from cells import random_cell
from runs import Stopper, run

import parbdg
from parbdg import Case, Grid, InputError, Lab, Scalar, Solver, SolverError, Term, Trap
from parbdg.case import in_cell
from parbdg.cli.main import main

CRYSTAL = Case(
    Scalar(1),
    Trap([0]),
    Grid(32, 0.85, periodic=True, relax_cell=True),
    Solver(3),
    terms={"core": Term(kernel="60*sinc(k/pi)"), "cubic": Term(energy="0.1*n**3")},
)
BANDS = "solver.quasi_momentum"


def energy_of(case):
    return solve_quietly(case.with_overrides({"solver.modes": 0})).ground.energy


def test_a_relaxed_cell_has_the_least_energy():
    result = solve_quietly(CRYSTAL)
    (width,) = result.case.grid.half_width
    assert result.case.grid.relax_cell is None and abs(width - 0.85) > 0.05
    ground = result.ground
    assert (ground.phase, ground.peaks) == ("supersolid", 1)
    assert ground.superfluid_fraction == pytest.approx(ground.phase_stiffness[0], 1e-6)
    assert result.case.model.beta == pytest.approx(width / 0.85)
    below, above = (energy_of(in_cell(CRYSTAL, [width + step])) for step in (-1e-3, 1e-3))
    rise = below + above - 2 * result.ground.energy
    assert rise > 0 and abs(above - below) < 0.01 * rise


def test_another_cell_keeps_the_mean_density():
    """So the energy per atom of a uniform gas stays as it is."""
    gas = replace(CRYSTAL, model=Scalar(200, lhy=7))
    assert energy_of(in_cell(gas, [0.4])) == pytest.approx(energy_of(in_cell(gas, [0.85])), 1e-12)
    lab = Lab("Rb-87", 500, [0], tight_hz=2000, half_width_um=2)
    short = Case(Scalar(), grid=Grid(16, relax_cell=True), solver=Solver(1), lab=lab)
    assert in_cell(short, [3.0]).lab.atom_number == pytest.approx(750)


def test_a_run_resumes_in_its_relaxed_cell(tmp_path):
    run(CRYSTAL, tmp_path / "expected.h5", whole := Stopper())
    assert not run(CRYSTAL, tmp_path / "a.h5", Stopper(whole.polls))[1]
    assert run(CRYSTAL, tmp_path / "a.h5") == (0, True) == run(CRYSTAL, tmp_path / "a.h5")
    assert parbdg.load(tmp_path / "a.h5").case == parbdg.load(tmp_path / "expected.h5").case


def test_a_cell_that_cannot_relax():
    with pytest.raises(InputError, match=r"trap\.potential may vary along x"):
        CRYSTAL.with_overrides({"trap.potential": "cos(x)"})
    soliton = Case(Scalar(-8), Trap([0]), Grid(64, 2, relax_cell=True), Solver(1))
    with pytest.raises(SolverError, match="no cell of least energy"):
        solve_quietly(soliton)


def test_phase_stiffness_of_a_separable_state_is_leggetts_bound():
    trap = Trap([0, 4], "8*sin(pi*x)**2")
    ground = solve_quietly(Case(Scalar(0), trap, Grid([24, 16], [0.5, 2.5]), Solver(0))).ground
    line = ground.density.sum(axis=1)
    exact = 1 / (line.mean() * np.mean(1 / line))
    np.testing.assert_allclose(ground.phase_stiffness, [exact, np.nan], 1e-7)


@pytest.mark.parametrize("kind", ["flow", "spin-orbit"])
def test_phase_stiffness_is_the_curvature_of_the_energy(kind):
    """A frame that moves by a further v twists the phase, and takes off v^2 / 2."""
    case, _ = random_cell(kind, seed=0)
    along_x, step = np.eye(case.dimension)[0], 1e-2
    own = np.array(case.trap.velocity or 0 * along_x)

    def twisted(v):
        changes = {"trap.velocity": own + v * along_x}
        if rows := case.model.spin_orbit:
            shift = v * rows[0][2] / 2
            changes["terms.twist.coupling"] = [[-shift, 0], [0, shift]]
        return case.with_overrides(changes)

    ground = solve_quietly(case).ground
    curvature = (energy_of(twisted(-step)) + energy_of(twisted(step)) - 2 * ground.energy) / step**2
    assert ground.phase_stiffness[0] == pytest.approx(1 + curvature, abs=1e-4)


@pytest.mark.parametrize("points", [32, None])
def test_bands_find_the_state_once(points):
    case = CRYSTAL.with_overrides({"grid.points": points})
    centre, *others = bands = parbdg.sweep(case, BANDS, [0, 0.01, 0.02, 1])
    for result in others:
        assert result.profile.counts["ground_steps"] < centre.profile.counts["ground_steps"] / 10
        assert result.ground.energy == pytest.approx(centre.ground.energy, 1e-12)
    alone = solve_quietly(centre.case.with_overrides({BANDS: 1}))
    np.testing.assert_allclose(bands[-1].omega, alone.omega, 1e-8)
    # A supersolid has two, and its lines start at the zero modes.
    assert len(bands.sound_speeds) == 2
    segments = bands.plot().axes[0].collections[0].get_segments()
    assert sum(not segment[0].any() for segment in segments) == 2


def test_speeds_of_sound_in_a_flow():
    gas = Case(Scalar(4), Trap([0], velocity=0.5), Grid(16, 0.5), Solver(2))
    bands = parbdg.sweep(gas, BANDS, [-0.02, -0.01, 0.01, 0.02])
    np.testing.assert_allclose(bands.sound_speeds, [-2 - 0.5, 2 - 0.5], 1e-7)
    with pytest.raises(InputError, match="two values of one sign"):
        parbdg.sweep(gas, BANDS, [0.5]).sound_speeds  # noqa: B018


def test_bands_from_the_command_line(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cli("sweep", "lattice-flow-1d", "-o", "bands", "--over", f"{BANDS}=-0.2:0:3")
    assert done.returncode == 0 and "speeds of sound" in done.stdout
    for command in ("verify", "show", "export"):
        assert main([command, "bands/point-001.h5"]) == 0
    for kind in ("perturbation", "structure-factor"):
        assert parbdg.load("bands/point-001.h5").plot(kind).axes
