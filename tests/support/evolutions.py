"""Small results to evolve, each solved once, and an evolution that goes to a file."""

from functools import cache

from cases import solve_quietly

from parbdg import Case, Grid, Lab, Mixture, Scalar, Solver, Spin1, State, Trap
from parbdg.dynamics.runs import EvolutionRun
from parbdg.dynamics.settings import settings_of
from parbdg.parallel.monitor import Monitor

CASES = {
    "line": Case(Scalar(20), Trap([1]), Grid([64], 8), Solver(4)),
    "polar": Case(Spin1(20, -4, q=6), Trap([1]), Grid([48], 7), Solver(4)),
    "masses": Case(
        Mixture([[20, 8], [8, 15]], [0.6, 0.4], masses=[1, 2]), Trap([1]), Grid([64], 7), Solver(3)
    ),
    "stripes": Case(
        Mixture([[20, 15], [15, 20]], rabi=1, spin_orbit=[[0, 0, 2]]),
        Trap([1]),
        Grid([64], 7),
        Solver(2),
    ),
    "box": Case(Scalar(20), Trap([0], "inf*(abs(x) > 4)"), Grid([32], 5), Solver(2)),
    "ring": Case(Scalar(20), Trap([0]), Grid([16], 4), Solver(2)),
    "double vortex": Case(
        Scalar(20), Trap([1, 1], rotation=0.1), solver=Solver(1), state=State("(x + 1j*y)**2")
    ),
    "lab": Case(
        Scalar(),
        lab=Lab("Rb-87", 300, trap_hz=[20.0], tight_hz=[800.0, 800.0]),
        solver=Solver(3),
    ),
}


@cache
def solved(name):
    return solve_quietly(CASES[name])


def to_file(result, output, monitor=None, time=0.5, frames=4, overrides=(), force=False):
    """Starts or resumes."""
    settings = settings_of(result.case, time, frames, {1: 0.05}, None, overrides, 1e-8)
    return EvolutionRun(result, settings, monitor or Monitor()).to_file(output, force, resume=True)
