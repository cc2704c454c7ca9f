"""The solver for complex and unstable problems, in one call."""

from dataclasses import dataclass
from typing import Any

from parbdg.arrays import Array
from parbdg.eigen.indefinite.solver import HamiltonianSolver
from parbdg.eigen.lobpcg import GUARDS
from parbdg.eigen.problem import HamiltonianProblem
from parbdg.errors import InputError
from parbdg.parallel.team import Team


@dataclass(frozen=True)
class Stability:
    """Modes by ascending modulus, with this rank's part of their complex vectors as rows."""

    omega: Array
    growth_rate: Array
    krein: Array
    vectors: Array
    residual: Array
    negative_directions: int
    iterations: int


def lowest_modes(
    problem: HamiltonianProblem,
    count: int,
    *,
    tolerance: float = 1e-9,
    max_iterations: int = 1000,
    comm: Any = None,
) -> Stability:
    """The `count` modes of least modulus, and all growing and negative ones beyond them.

    A pair or a quartet counts once. With an mpi4py `comm` the call is collective.
    """
    if problem.size % 2:
        raise InputError(f"size is {problem.size}, but must be even: real, then imaginary parts")
    solver = HamiltonianSolver(problem, Team(comm), tolerance, max_iterations)
    if not 0 < count <= solver.remaining:
        raise InputError(f"count is {count}, but the problem has at most {solver.remaining} modes")
    for _ in solver.rounds():
        moduli = abs(solver.modes.omega)
        lacking = count - len(moduli)
        if solver.unaccounted > 0:
            lacking = max(lacking, GUARDS)
        if not solver.remaining:
            break
        if lacking > 0:
            steps = solver.extend(lacking)
        elif solver.lower_bound < moduli[count - 1]:
            steps = solver.extend(GUARDS, up_to=moduli[count - 1])
        else:
            break
        for _ in steps:
            pass
    if solver.unaccounted:
        raise solver.disagreement()
    modes = solver.modes
    kept = [row for row, sign in enumerate(modes.krein) if row < count or sign < 1]
    omega = modes.omega[kept]
    return Stability(
        omega.real,
        omega.imag,
        modes.krein[kept],
        solver.vectors(modes.vectors[kept], omega),
        solver.residuals()[kept],
        len(solver.curvatures),
        solver.iterations,
    )
