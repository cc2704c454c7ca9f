"""The solver for complex and unstable problems, in one call."""

from dataclasses import dataclass
from typing import Any

from parbdg.arrays import Array
from parbdg.eigen.climb import GUARDS
from parbdg.eigen.hamiltonian import HamiltonianSolver
from parbdg.eigen.problem import HamiltonianProblem, NotConvergedError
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
        lacking = max(count - len(moduli), GUARDS * (solver.unaccounted > 0))
        if not solver.remaining or (not lacking and solver.floor >= moduli[count - 1]):
            break
        for _ in solver.extend(lacking or GUARDS, float("inf") if lacking else moduli[count - 1]):
            pass
    if solver.unaccounted:
        raise NotConvergedError(solver.disagreement)
    modes = solver.modes
    kept = [row for row, sign in enumerate(modes.krein) if row < count or sign < 1]
    omega = modes.omega[kept]
    vectors, residual = solver.vectors(modes.vectors[kept], omega)
    return Stability(
        omega.real,
        omega.imag,
        modes.krein[kept],
        vectors,
        residual,
        len(solver.curvatures),
        solver.iterations,
    )
