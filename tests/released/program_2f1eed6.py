"""A user's program, written against commit 2f1eed6. It must keep running unchanged."""

import json
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np

import parbdg
from parbdg import Case, Grid, Lab, Mixture, Parallel, Scalar, Solver, Spin1, Trap
from parbdg.eigen import Eigenpairs, LinearResponse, NotConvergedError, lowest_pairs


def command(*words):
    argv = [sys.executable, "-m", "parbdg", *words]
    return subprocess.run(argv, check=True, capture_output=True, text=True, timeout=120).stdout


solver = Solver(6, 1e-9, True, True, 300, None)
case = Case(Spin1(60, 20, 0.4, 0.01), Trap(1.0, None), Grid([144], 10), solver, Parallel(1), None)
result = parbdg.solve(case, None)
assert isinstance(result, parbdg.Result) and not result.partial and result.warnings == ()
assert result.component_names == ("m = +1", "m = 0", "m = -1")
assert result.case.model.magnetization == 0.4 and result.case.units is None
ground = result.ground
assert sorted(ground.energy_terms) == ["density", "kinetic", "potential", "spin", "zeeman"]
assert ground.phase == "antiferromagnetic" and ground.phi.dtype == float
assert ground.phi.shape == (3, 144) and ground.potential.shape == (144,) == result.axes[0].shape
assert ground.mu.shape == ground.populations.shape == (3,) and ground.rms_size.shape == (1,)
assert abs(ground.virial) < 1e-9 and ground.residual < 1e-10 and result.box == (slice(0, 144),)
dipole = max(result.modes, key=lambda mode: mode.strengths["dipole_x"])
assert abs(result.omega[dipole.number - 1] - 1) < 1e-9 and result.omega.dtype == float
assert (dipole.parity, dipole.branch, dipole.angular_momentum) == ((-1,), "density", None)
assert dipole.u.dtype == dipole.v.dtype == float and dipole.u.shape == (3, 144)
assert dipole.density_fluctuation.shape == dipole.spin_fluctuation.shape == (144,)
assert 0 < dipole.depletion_share <= 1 and dipole.error < 1e-6 and dipole.multiplet > 0
assert sorted(dipole.branch_weights) == ["density", "quadrupolar", "spin"]
assert abs(result.f_sum_shares["dipole_x"] - 1) < 1e-8 and result.profile.counts["iterations"]
assert [(zero.operator, zero.coupling) for zero in result.nullspace()] == [("H-", 1.0)] * 2

result.save("a.h5", force=True)
assert np.array_equal(parbdg.load("a.h5", partial=False).mode(2).u, result.mode(2).u)
with h5py.File("a.h5") as file:
    assert file.attrs["format_version"] == 1 and file["modes/u"].shape == (6, 3, 144)
warm = parbdg.solve(replace(case, solver=replace(solver, start="a.h5")))
assert np.allclose(warm.omega, result.omega, 0, 1e-9)

mixture = Mixture([[40, 10], [10, 30]], [0.4, 0.6])
assert mixture.populations == (0.4, 0.6) and mixture.components == 2
other = parbdg.solve(Case(mixture, Trap([1.0], lambda x: 0.5 * x), solver=Solver(modes=2)))
assert other.ground.phase == "miscible" and abs(other.omega[1] - 1) < 1e-7
lab = Lab("Na-23", 2000, [10.0], [1000.0, 1000.0], 0.05)
assert Case(Spin1(magnetization=0.3), lab=lab).units.hertz == 10
assert parbdg.read_case("ferro-1d", ["model.q=0.1"]).model.q == 0.1
try:
    Scalar("much")
except parbdg.InputError as error:
    assert isinstance(error, parbdg.ParbdgError)
else:
    raise AssertionError
assert issubclass(NotConvergedError, parbdg.SolverError)
assert issubclass(parbdg.GridWarning, UserWarning)

levels = np.arange(1.0, 41)
problem = LinearResponse(lambda block: block * (levels + 3), lambda block: block * levels, 40)
pairs = lowest_pairs(problem, 2, tolerance=1e-9, max_iterations=500, window=8, start=None)
assert isinstance(pairs, Eigenpairs) and np.allclose(pairs.omega**2, [4, 10])

small = ("ferro-1d", "--set", "solver.modes=3")
command("run", *small, "-o", "b.h5", "--force", "--quiet", "--resume", "--walltime", "01:00:00")
shown = json.loads(command("show", "b.h5", "--json"))
assert len(shown["omega"]) == 3 and shown["ground"]["phase"] == "ferromagnetic"
assert command("show", "b.h5", "--csv").startswith("mode,omega,residual,error,branch,density_w")
assert "is verified" in command("verify", "b.h5")
command("plot", "b.h5", "mode", "--mode", "2", "-o", "mode.png", "--force")
command("export", "b.h5")
command("sweep", *small, "--over", "model.beta_n=800:900:2", "-o", "scan")
assert "fits here" in command("plan", *small, "--ranks", "2")
assert "antiferro-3d" in command("examples")
