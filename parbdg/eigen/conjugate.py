"""Linear solves inside a subspace: Newton steps and the partners of null vectors."""

from collections.abc import Callable

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.blocks import orthonormal_rows, project_out
from parbdg.eigen.problem import Operator
from parbdg.parallel.team import Team

# Only a safeguard: a solve that needs more has a useless preconditioner.
_MOST_STEPS = 2000


def solve_projected(
    team: Team,
    operator: Operator,
    precondition: Operator,
    project: Callable[[Array], Array],
    right_side: Array,
    goal: float,
) -> Array:
    """Conjugate gradients on the range of the orthogonal projector `project`.

    Stops when the residual is shorter than `goal`, or at a direction of negative curvature.
    """
    solution, direction = np.zeros_like(right_side), np.zeros_like(right_side)
    residual = project(right_side.copy())
    previous = np.inf
    for _ in range(_MOST_STEPS):
        smoothed = project(precondition(residual).astype(float, copy=False))
        fit, square = team.agreed_sum([np.vdot(residual, smoothed), np.vdot(residual, residual)])
        if square <= goal**2 or not fit > 0:
            break
        direction *= fit / previous
        direction += smoothed
        image = operator(direction)
        curvature = team.agreed_sum(np.vdot(direction, image))
        if not curvature > 0:
            break
        solution += fit / curvature * direction
        residual = project(residual - fit / curvature * image)
        previous = fit
    return solution


def conjugate(
    team: Team, operator: Operator, precondition: Operator, guess: Array, fixed: Array, goal: float
) -> Array:
    """The vector of least energy that has the same overlaps with the rows `fixed` as `guess`.

    The operator maps it into the span of `fixed`: for a null vector of the other operator,
    that makes it the conjugate partner.
    """
    basis = orthonormal_rows(team, fixed, shortest=1e-10)

    def project(block: Array) -> Array:
        project_out(team, block, basis, basis)
        return block

    return guess - solve_projected(team, operator, precondition, project, operator(guess), goal)
