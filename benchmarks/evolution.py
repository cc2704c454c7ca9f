"""The time and memory of an evolution, against a plain Strang splitting in NumPy.

A cloud's trap is moved and squeezed at t = 0. Each method takes as few steps as bring the norm of
its error at the end below the goal. The reference is an evolution with a far lower tolerance,
which Strang's method confirms by coming within the goal of it.
"""

import tracemalloc
from collections.abc import Callable
from functools import partial
from math import ceil, prod, sqrt
from time import process_time

import numpy as np

from benchmarks.shared.command import count, exit_with, new_parser, positive
from benchmarks.shared.report import Results, Table, figure
from parbdg import Case, Grid, Result, Scalar, Solver, Trap, solve
from parbdg.arrays import Array
from parbdg.parallel.resources import keep_freed_memory
from parbdg.result import TOLERANCE

_BETA, _HALF_WIDTH = 250.0, (7.5, 6.8, 6.0)
_GAMMA, _NEW_GAMMA, _FORCE = (1.0, 1.2, 1.5), (1.2, 1.2, 1.5), 0.5
_GOAL, _LEAST_GAIN, _MOST_FIELDS = 1e-6, 3.0, 12.0
_REFERENCE_TOLERANCE = 1e-10
# Tolerances are tried from the goal downwards, each this many times lower.
_TIGHTENING = sqrt(10)
# A trial with so many steps in unit time tells Strang's error, which goes with the step squared.
_TRIAL_STEPS, _MARGIN = 100, 1.01


def ground_state(points: int) -> Result:
    grid = Grid([points] * 3, _HALF_WIDTH)
    return solve(Case(Scalar(_BETA), Trap(_GAMMA), grid, Solver(modes=0)), progress=False)


def strang(result: Result, time: float, steps: int) -> tuple[Array, int]:
    """Half steps of the potential are merged, so a step has two FFTs and one exponential."""
    x = np.meshgrid(*result.axes, indexing="ij", sparse=True)
    lines = [2 * np.pi * np.fft.fftfreq(len(axis), axis[1] - axis[0]) for axis in result.axes]
    k = np.meshgrid(*lines, indexing="ij", sparse=True)
    potential = sum((g * line) ** 2 / 2 for g, line in zip(_NEW_GAMMA, x, strict=True))
    potential = potential - _FORCE * x[0]
    step = time / steps
    free = np.exp(-0.5j * step * sum(line**2 for line in k))
    psi = result.ground.phi[0].astype(complex)
    for index in range(steps):
        length = step if index else step / 2
        psi *= np.exp(-1j * length * (potential + _BETA * np.abs(psi) ** 2))
        psi = np.fft.ifftn(free * np.fft.fftn(psi))
    return psi * np.exp(-0.5j * step * (potential + _BETA * np.abs(psi) ** 2)), steps


def evolved(result: Result, time: float, tolerance: float) -> tuple[Array, int]:
    overrides = {"trap.gamma": _NEW_GAMMA, "trap.potential": f"-{_FORCE}*x"}
    evolution = result.evolve(time, 1, overrides=overrides, tolerance=tolerance, progress=False)
    return evolution.psi(1)[0], evolution.steps


def peak_fields(result: Result, time: float) -> float:
    """All that a short evolution allocates at once, in complex fields."""
    tracemalloc.start()
    evolved(result, time / 10, TOLERANCE)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / (np.dtype(complex).itemsize * result.ground.phi.size)


def main() -> bool:
    parser = new_parser(__doc__, time_limit=None)
    parser.add_argument("--points", type=count, default=64, help="on each axis (default: 64)")
    parser.add_argument("--time", type=positive, default=1.0, help="(default: 1)")
    arguments = parser.parse_args()
    time = arguments.time
    keep_freed_memory()
    result = ground_state(arguments.points)
    reference, _ = evolved(result, time, _REFERENCE_TOLERANCE)
    root_cell = sqrt(prod(axis[1] - axis[0] for axis in result.axes))
    results = Results(arguments.output, "evolution")
    table = Table("method", "steps", "error", "processor seconds")

    def measured(method: str, run: Callable[[], tuple[Array, int]]) -> tuple[float, float]:
        start = process_time()
        psi, steps = run()
        seconds = process_time() - start
        error = float(np.linalg.norm(psi - reference)) * root_cell
        results.add({"method": method, "steps": steps, "error": error, "seconds": seconds})
        table.row(method, steps, f"{error:.1e}", figure(seconds))
        return error, seconds

    steps, error = ceil(_TRIAL_STEPS * time), np.inf
    while error > _GOAL:
        error, strang_seconds = measured("Strang", partial(strang, result, time, steps))
        steps = ceil(_MARGIN * steps * sqrt(error / _GOAL))
    tolerance, error = _GOAL, np.inf
    while error > _GOAL:
        run = partial(evolved, result, time, tolerance)
        error, seconds = measured(f"evolve, tolerance {tolerance:.0e}", run)
        tolerance /= _TIGHTENING
    measured("evolve, default tolerance", partial(evolved, result, time, TOLERANCE))
    gain, fields = strang_seconds / seconds, peak_fields(result, time)
    results.add({"method": "summary", "gain": gain, "fields": fields})
    print(f"\n{figure(gain)} times as fast as Strang, in the memory of {figure(fields)} fields")
    return gain >= _LEAST_GAIN and fields <= _MOST_FIELDS


if __name__ == "__main__":
    exit_with(main)
