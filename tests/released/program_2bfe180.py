"""A user's program, written against commit 2bfe180. It must keep running unchanged."""

import pickle
import subprocess
import sys
import warnings

import numpy as np

import parbdg
from parbdg import Case, Dipoles, Grid, Lab, Mixture, Output, Parallel, Scalar, Solver, State, Trap
from parbdg.eigen import HamiltonianProblem, lowest_modes

warnings.simplefilter("ignore", parbdg.GridWarning)


def command(*words):
    argv = [sys.executable, "-m", "parbdg", *words]
    return subprocess.run(argv, check=True, capture_output=True, text=True, timeout=120).stdout


trap, grid = Trap([1.0, 1.0], None, None, 0.0), Grid([32, 32], 5.5)
solver, state = Solver(3, 1e-9, True, True, 300, None, None, None, None), State("x + 1j*y")
case = Case(Scalar(10), trap, grid, solver, Parallel(), None, None, state, Output([1]))
vortex = parbdg.solve(case, overrides={"solver.modes": 4}, progress=False)
ground = vortex.ground
assert ground.stability == "energetically unstable" and not ground.is_real_minimum
assert ground.negative_directions == ground.accounted_directions == 2
assert abs(ground.angular_momentum - 1) < 1e-4 and len(ground.vortices) == 1
assert ground.phi.dtype == complex and ground.current.shape == (2, 32, 32)
assert vortex.krein.tolist().count(-1) == 1 and not vortex.growth_rate.any()
assert vortex.stored == (1,) and vortex.mode(1).u.shape == (1, 32, 32)
assert len(pickle.loads(pickle.dumps(vortex)).table()["omega"]) == len(vortex.omega)

dipoles = Dipoles(8.0, [0, 0, 1], tight_length=0.5)
dipolar = parbdg.solve(Case(Scalar(20, lhy=2), Trap([1.0]), solver=Solver(2), dipoles=dipoles))
assert abs(dipolar.omega[0] - 1) < 1e-8 and dipolar.ground.peaks == 1
assert {"dipolar", "lhy"} < set(dipolar.ground.energy_terms)
assert dipolar.structure_factor([0.5, 1.0]).shape == (2, 2)
ring = Dipoles(8.0, [0, 0, 1], periodic=True, tight_length=0.5)
assert Case(Scalar(20), Trap([0.0]), Grid([32], 4.0), Solver(2), dipoles=ring).dipoles.periodic[0]

coupled = Mixture([[20, 15], [15, 20]], rabi=3.0, spin_orbit=[[0, 0, 1.0]])
assert len(parbdg.solve(Case(coupled, Trap([1.0]), Grid([48], 7.0), Solver(2))).omega) == 2

line = Case(Scalar(), lab=Lab("Rb-87", 500, [20.0], [2000.0, 2000.0]), solver=Solver(3))
probed = parbdg.solve(line.with_overrides({"solver.probe": "dipole"}))
assert abs(probed.frequency_hz[0] - 20) < 1e-6 and probed.selection
assert abs(probed.ground.atoms.sum() - 500) < 1e-6 and len(probed.axes_um) == 1
odd = parbdg.solve(line, overrides=["solver.parity=o", "solver.up_to=3"], start=probed)
assert [mode.letters for mode in odd.modes] == ["o", "o"]

series = parbdg.sweep("ferro-1d", "model.beta_n", [800, 850], overrides={"solver.modes": 2})
assert series.key == "model.beta_n" and len(series) == 2 and len(series[1].omega) == 2

levels = np.tile([-0.5, 1.0, 2.0, 3.0, 4.0, 5.0], 2)
modes = lowest_modes(HamiltonianProblem(lambda block: block * levels, 12), 2)
assert np.allclose(modes.omega, [0.5, 1]) and modes.krein.tolist() == [-1, 1]

command("run", "dark-soliton-1d", "--set", "solver.modes=2", "-o", "soliton.h5", "--quiet")
assert "is verified" in command("verify", "soliton.h5")
command("plot", "soliton.h5", "complex-spectrum", "-o", "spectrum.png")
command("export", "soliton.h5", "--dimensionless")
