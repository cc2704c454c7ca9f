"""Runs that stop at a chosen moment, and the comparison of two result files."""

import gc
import sys
from dataclasses import replace

import h5py
import numpy as np
from cases import make_case, solve_quietly

from parbdg import Case, Dipoles, Grid, Mixture, Scalar, Solver, Spin1, Spin2, State, Trap
from parbdg.errors import StoppedError
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.run.whole import Run

SMALL_CASES = {
    "ladder": make_case(Spin1(50, -2, 0.5), [64], 8.0, modes=8),
    "round": make_case(Spin1(30, 2, 0.4), (32, 32), 6.0, modes=10),
    "cube": make_case(Spin1(30, -1, 0.4), (12, 12, 12), 4.0, modes=9),
    "no symmetry": make_case(Spin1(30, 2, 0.4), (14, 14), 4.5, modes=7, symmetry=False),
    "lopsided": make_case(Scalar(20), (18, 14), 4.5, potential="2*exp(-(x-0.4)**2)", modes=5),
    "vacant": make_case(Spin1(50, 2, 1.0), [64], 8.0, modes=6),
    "immiscible": make_case(Mixture([[40, 60], [60, 40]], [0.5, 0.5]), [64], 8.0, modes=5),
    "saddle": make_case(Scalar(-2), (16, 12), 4.5, potential="6*exp(-x**2)", modes=4),
    "walled lattice": make_case(
        Scalar(20), (40, 32), 4.0, 0.0, "30*sin(2*x)**2+inf*(abs(y)>3)", modes=4
    ),
    "spin-2": make_case(Spin2(30, 1, 8, 0.4, 0.1), (16, 16), 4.5, modes=7),
    "two species": Case(
        Mixture([[30, 10], [10, 20]], rabi=0.4, masses=[1, 2], lhy=5),
        Trap(component_potentials=["0", "0.3*x**2+0.4*x"]),
        Grid((18, 14), 4.5),
        Solver(5),
    ),
    "tilted dipoles": replace(
        make_case(Scalar(30), (12, 10, 14), 4.0, modes=5), dipoles=Dipoles(15, [1, 0, 2])
    ),
    "double vortex": Case(
        Scalar(20), grid=Grid((24, 24), 5.0), solver=Solver(4), state=State("(x + 1j*y)**2")
    ),
    "vortex line": Case(
        Scalar(10), Trap([1, 1, 1.4]), Grid((16, 16, 10), 4.0), Solver(3), state=State("x + 1j*y")
    ),
    "soliton stripe": Case(
        Scalar(15), grid=Grid((20, 20), 4.5), solver=Solver(3), state=State("x")
    ),
    "one parity": make_case(Spin1(30, 2, 0.4), (20, 20), 5.0, modes=5, parity="on"),
    "probe": make_case(Spin1(10, -0.5, 0.4), (10, 8, 10), 3.5, probe=["x*z", "breathing"]),
    "automatic grid": make_case(Scalar(30), None, None, [1.0], "3*cos(5*x)", modes=4),
    "axial": make_case(Scalar(20), None, None, [1.0, 1.0, 1.5], modes=7),
    "axial vortex": Case(Scalar(10), Trap([1, 1]), solver=Solver(3), state=State("x + 1j*y")),
}


class Stopper(Monitor):
    """Asks for a stop from its n-th poll on, and remembers what it was told."""

    def __init__(self, at=np.inf):
        self.at, self.polls = at, 0
        self.stages, self.notes = {}, []

    def stage(self, title):
        self.stages[self.polls] = title

    def note(self, text):
        self.notes.append(text)

    def stop_reason(self):
        self.polls += 1
        return "for a test" if self.polls >= self.at else None


def run(case, output, monitor=None, comm=None, force=False):
    """Starts or resumes. Returns the eigensolver's iterations and whether the run finished."""
    team = Team(comm)
    try:
        Run(case, team, monitor or Monitor(), output).to_file(force, resume=True)
    except StoppedError:
        return team.profile.counts["iterations"], False
    return team.profile.counts["iterations"], True


def contents(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        datasets = {name: file[name][()] for name in names if hasattr(file[name], "shape")}
        return datasets, dict(file.attrs)


def assert_same_file(path, expected_path):
    """Every dataset: labels exactly, frequencies to 1e-9, and fields with their signs."""
    (found, attributes), (expected, expected_attributes) = map(contents, (path, expected_path))
    assert attributes == expected_attributes
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        if np.asarray(values).dtype.kind in "fc":
            # A vector's error is the residual over the gap to its neighbours.
            tolerance = 1e-9 if name in ("modes/omega", "ground/energy", "ground/mu") else 1e-6
            np.testing.assert_allclose(found[name], values, 0, tolerance, err_msg=name, strict=True)
        else:
            np.testing.assert_array_equal(found[name], values, name, strict=True)


def assert_no_leak(case, comm=None):
    """Some stretch of 25 solves, among at most 200, adds under half a Python object for each.

    A leak shows in every stretch, whereas the caches of the libraries fill up in some.
    """
    stretch, alive = 25, []
    for _ in range(8):
        for _ in range(stretch):
            solve_quietly(case, comm)
        gc.collect()
        sys._clear_type_cache()  # It holds on to thousands of attribute names.
        alive.append(sys.getallocatedblocks())
        is_steady = bool(np.any(np.diff(alive) < stretch / 2))
        if all(comm.allgather(is_steady)) if comm else is_steady:
            return
    raise AssertionError(f"the live objects keep growing: {alive}")
