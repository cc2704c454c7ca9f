"""The linear solve in a Newton step: conjugate gradients at a minimum, and MINRES elsewhere.

Both return a change of the shape of `state.vector`. It keeps the constraints to first order, is
orthogonal to the flattened rows `fixed`, and leaves a linear residual of `aim`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.eigen.blocks import orthonormal_rows, project_out
from parbdg.eigen.krylov import best_effort, finished, solve_indefinite, solve_projected
from parbdg.states.energy import Energy, Iterate, Watch
from parbdg.states.preconditioner import preconditioner

NewtonStep = Callable[[Energy, Iterate, float, Watch, Array | None], Array]

# A linear solve gains at least two digits, since each costs a new Hessian and preconditioner.
LOOSEST_FORCING = 1e-2
# With a preconditioner in single precision, it cannot gain more than nine.
_TIGHTEST_FORCING = 1e-9


def useful_aim(energy: Energy, residual: float) -> float:
    """The least linear residual that pays: a Newton step leaves the square of its own anyway."""
    forcing = np.clip(residual / energy.scale, _TIGHTEST_FORCING, LOOSEST_FORCING)
    return float(forcing * residual)


def definite_step(
    energy: Energy, iterate: Iterate, aim: float, watch: Watch, fixed: Array | None = None
) -> Array:
    """It leads downhill, and is cut short where a negative curvature shows."""
    space = energy.space
    state, gradient = iterate
    if fixed is not None and len(fixed):
        # Two projections in a row are one only if their ranges are orthogonal.
        tangents = [energy.tangent(state, row.reshape(gradient.shape)) for row in fixed]
        fixed = orthonormal_rows(space.team, flatten(np.array(tangents)))

    def project(change: Array) -> Array:
        change = energy.tangent(state, change)
        if fixed is not None:
            project_out(space.team, flatten(change[None]), fixed, fixed)
        return change

    # Levenberg's shift keeps the step short along the flat direction of a broken symmetry.
    hessian = energy.around(state).hessian(state.mu - state.residual).operator(space.even)
    steps = solve_projected(
        space.team,
        lambda change: hessian(flatten(change[None])).reshape(gradient.shape),
        preconditioner(energy, state, couples=True),
        project,
        -gradient,
        aim,
    )
    return finished(best_effort(steps), partial(watch, state))


def indefinite_step(
    energy: Energy,
    iterate: Iterate,
    aim: float,
    watch: Watch,
    fixed: Array | None = None,
    uphill_below: float = 0.0,
) -> Array:
    """It leads uphill along the directions whose curvature is less than `uphill_below`."""
    space = energy.space
    state, gradient = iterate
    excluded = energy.normals_and_phases(state)
    if fixed is not None:
        excluded = orthonormal_rows(space.team, np.vstack([excluded, fixed]))
    precondition = preconditioner(energy, state)

    def project(block: Array) -> Array:
        project_out(space.team, block, excluded, excluded)
        return block

    steps = solve_indefinite(
        space.team,
        energy.around(state).hessian(state.mu + uphill_below).operator(space.even),
        lambda block: flatten(precondition(block.reshape(gradient.shape))[None]),
        project,
        -flatten(gradient[None]),
        aim,
    )
    return finished(best_effort(steps), partial(watch, state)).reshape(gradient.shape)
