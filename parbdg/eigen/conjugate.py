"""Linear solves inside a subspace: Newton steps and the partners of null vectors."""

from collections.abc import Callable

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.blocks import orthonormal_rows, project_out
from parbdg.eigen.problem import Operator
from parbdg.parallel.team import Team

# Only a safeguard: a solve that needs more has a useless preconditioner.
_MOST_STEPS = 2000
# What one run of MINRES can gain with a preconditioner in single precision.
_SINGLE = 1e-6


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


def solve_indefinite(
    team: Team,
    operator: Operator,
    precondition: Operator,
    project: Callable[[Array], Array],
    right_side: Array,
    goal: float,
) -> Array:
    """The same by MINRES, for any symmetric operator. It restarts from the true residual."""
    solution, residual, last = np.zeros_like(right_side), project(right_side.copy()), np.inf
    while goal < (size := float(team.agreed_sum(np.vdot(residual, residual))) ** 0.5) < last / 2:
        step = minres(
            team,
            lambda x: project(operator(x)),
            lambda x: project(precondition(x).astype(float)),
            residual,
            max(0.3 * goal / size, _SINGLE),
        )
        solution += step
        residual, last = project(residual - operator(step)), size
    return solution


def minres(
    team: Team, operator: Operator, smooth: Operator, right_side: Array, gain: float
) -> Array:
    """Lanczos vectors v = smooth(r), and Givens rotations on their tridiagonal matrix."""
    solution, steps = np.zeros_like(right_side), [np.zeros_like(right_side)] * 2
    before, r, v = np.zeros_like(right_side), right_side, smooth(right_side)
    beta = first = left = float(abs(team.agreed_sum(np.vdot(r, v)))) ** 0.5
    rotations = [(1.0, 0.0)] * 2
    for _ in range(_MOST_STEPS):
        if not (abs(left) > gain * first and beta > 0):
            break
        r, v = r / beta, v / beta
        image = operator(v)
        alpha = float(team.agreed_sum(np.vdot(v, image)))
        before, r, current = r, image - alpha * r - beta * before, v
        v = smooth(r)
        (old_cos, old_sin), (cos, sin) = rotations
        far, near = old_sin * beta, old_cos * beta
        near, own = cos * near + sin * alpha, cos * alpha - sin * near
        beta = float(abs(team.agreed_sum(np.vdot(r, v)))) ** 0.5
        length = float(np.hypot(own, beta)) or 1.0
        rotations = [(cos, sin), (own / length, beta / length)]
        steps = [steps[1], (current - near * steps[1] - far * steps[0]) / length]
        solution += own / length * left * steps[1]
        left *= -beta / length
    return solution


def conjugate(
    team: Team,
    operator: Operator,
    precondition: Operator,
    guess: Array,
    fixed: Array,
    goal: float,
    solve: Callable[..., Array] = solve_projected,
) -> Array:
    """The vector of stationary energy that has the same overlaps with the rows `fixed` as `guess`.

    The operator maps it into the span of `fixed`: for a null vector of the other operator,
    that makes it the conjugate partner.
    """
    basis = orthonormal_rows(team, fixed, shortest=1e-10)

    def project(block: Array) -> Array:
        project_out(team, block, basis, basis)
        return block

    return guess - solve(team, operator, precondition, project, operator(guess), goal)
