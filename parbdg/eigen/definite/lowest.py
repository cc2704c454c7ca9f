"""The eigensolver in one call."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.definite.solver import BlockSolver
from parbdg.eigen.guesses import NO_GUESSES, Guesses
from parbdg.eigen.lobpcg import GUARDS
from parbdg.eigen.problem import LinearResponse, NotConvergedError
from parbdg.eigen.solver import WIDEST_WINDOW
from parbdg.errors import InputError
from parbdg.parallel.team import Team

# An eigenvalue of up to this many rounding errors of its operator counts as zero.
_ROUNDING_ERRORS = 50


@dataclass(frozen=True)
class Eigenpairs:
    """Ascending frequencies, and this rank's part of their vectors with f_k . g_l = delta_kl."""

    omega: Array
    f: Array
    g: Array
    residual: Array
    iterations: int


def lowest_pairs(
    problem: LinearResponse,
    count: int,
    *,
    tolerance: float = 1e-9,
    max_iterations: int = 1000,
    window: int = WIDEST_WINDOW,
    start: tuple[Array, Array] | None = None,
    comm: Any = None,
) -> Eigenpairs:
    """The `count` lowest non-zero frequencies, counted with multiplicity.

    Args:
        tolerance: The bound on |H xi - omega xi| / ((1 + omega) |xi|), where xi = (f, g).
        max_iterations: The limit on the iterations from one converged pair to the next.
        window: How many pairs are iterated on at once. Each needs the memory of 12 vectors.
        start: Guesses for f and g, as rows.
        comm: An mpi4py communicator, all of whose ranks must make the call.
    """
    team = Team(comm)
    problem = replace(problem, noise=problem.noise or _rounding(problem, team))
    solver = BlockSolver(problem, team, tolerance, max_iterations)
    if not 0 < count <= solver.remaining:
        raise InputError(f"count is {count}, but the problem has {solver.remaining} frequencies")
    if window <= GUARDS:
        raise InputError(f"window is {window}, but must be at least {GUARDS + 1}")
    guesses = NO_GUESSES if start is None else Guesses.of(*map(np.atleast_2d, start))
    try:
        for _ in solver.extend(count, guesses=guesses, widest=window):
            pass
        # Good guesses converge at once, whether or not they are the lowest pairs.
        for _ in solver.rounds():
            cut = np.sort(solver.omega)[count - 1]
            if solver.lower_bound >= cut:
                break
            for _ in solver.extend(GUARDS, up_to=cut, widest=window):
                pass
    except NotConvergedError as error:
        error.converged = _lowest(solver, count)
        raise
    return _lowest(solver, count)


def _rounding(problem: LinearResponse, team: Team) -> float:
    """From the size of the operators along a vector such as the iteration works with."""
    vector = np.random.default_rng(team.rank).standard_normal((1, problem.size))
    if problem.precondition_plus:
        vector = problem.precondition_plus(vector).astype(float)
    images = (vector, problem.plus(vector), problem.minus(vector))
    length, *sizes = np.sqrt(team.agreed_sum([np.vdot(image, image) for image in images]))
    return float(_ROUNDING_ERRORS * np.finfo(float).eps * min(sizes) / length) if length else 0.0


def _lowest(solver: BlockSolver, count: int) -> Eigenpairs:
    order = np.argsort(solver.omega, kind="stable")
    order = order[solver.residual[order] <= solver.tolerance][:count]
    return Eigenpairs(
        solver.omega[order],
        solver.f[order],
        solver.g[order],
        solver.residual[order],
        solver.iterations,
    )
