"""Stationary states that need not be minima: damped Newton steps on the constraints."""

from functools import partial

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.eigen.blocks import orthonormal_rows, project_out
from parbdg.eigen.indefinite.symplectic import times_i
from parbdg.eigen.krylov import best_effort, finished, solve_indefinite
from parbdg.states.energy import Energy, State
from parbdg.states.glide import free_motions, glide
from parbdg.states.minimise import LONGEST_STEP, Watch, preconditioner, purified

_MOST_STEPS = 60
# A stride of this length moves a core by a part of its width.
_STRIDE, _MOST_STRIDES, _STEPS_ACROSS = 0.1, 60, 2
# A step that is cut this often, by half each time, and still gains nothing ends the search.
_MOST_CUTS = 7
# From this residual on, the pinning of a broken symmetry may be what is left.
_GLIDE_FROM = 1e-3


def _step(
    watch: Watch,
    energy: Energy,
    state: State,
    gradient: Array,
    goal: float,
    *rows: Array,
    lowered: float = 0.0,
) -> Array:
    """At right angles to the constraints' normals, and to the phases that go with them.

    The step goes uphill along the directions whose curvature is less than `lowered`.
    """
    space, shape = energy.space, gradient.shape
    normals = np.array(
        [
            (energy.per_component(row, state.vector) * state.vector).ravel()
            for row in energy.gas.charges
        ]
    )
    normals /= np.sqrt(energy.gas.charges**2 @ state.populations + 1e-300)[:, None]
    phases = [times_i(normals)] if state.is_complex else []
    fixed = orthonormal_rows(space.team, np.vstack([normals, *phases, *rows]))
    smooth = preconditioner(energy, state)

    def project(block: Array) -> Array:
        project_out(space.team, block, fixed, fixed)
        return block

    steps = solve_indefinite(
        space.team,
        energy.around(state).hessian(state.mu + lowered).operator(space.even),
        lambda block: flatten(smooth(block.reshape(shape))[None]),
        project,
        -flatten(gradient[None]),
        goal,
    )
    return finished(best_effort(steps), partial(watch, state)).reshape(shape)


def along_ridge(energy: Energy, vector: Array, watch: Watch) -> Array:
    """Walks solitons or vortices uphill, to where they rest.

    Newton's method fails on that way: it bends, and the grid's pinning fakes its curvature.
    """
    state, gradient = energy.evaluate(vector)
    best, last, stride = state, flatten(0 * vector[None]), _STRIDE
    for _ in range(_MOST_STRIDES):
        watch(state)
        if not (state.residual > _GLIDE_FROM * energy.scale and stride > _STRIDE / 20):
            break
        step = _step(watch, energy, state, gradient, 1e-2 * state.residual, lowered=energy.scale)
        step /= energy.space.dot(step, step) ** 0.5
        along = flatten(step[None]).copy()
        stride /= 2 if energy.space.dot(along, last) < 0 else 1
        step *= stride * bool(energy.space.dot(last, last))
        for _ in range(_STEPS_ACROSS):
            state, gradient = energy.evaluate(state.vector + step)
            step = _step(
                watch, energy, state, gradient, 1e-2 * state.residual, along, lowered=energy.scale
            )
            step *= min(1.0, stride / (energy.space.dot(step, step) ** 0.5 + 1e-300))
        (state, gradient), last = energy.evaluate(state.vector + step), along
        best = state if state.residual < best.residual else best
    return best.vector


def stationary(energy: Energy, vector: Array, goal: float, watch: Watch) -> State:
    """The nearest stationary state, to a residual of `goal` or of rounding, if there is one."""
    (state, gradient), glided = energy.evaluate(vector), False
    for _ in range(_MOST_STEPS):
        watch(state)
        floor = energy.rounding(state)
        if max(goal, floor) < state.residual < _GLIDE_FROM * energy.scale and not glided:
            glided = True
            if motions := free_motions(energy, state):
                state, gradient = energy.evaluate(
                    glide(energy, state, motions, goal, partial(_step, watch), False).vector
                )
        if not state.relative_residual > max(goal, floor):
            break
        share = np.clip(state.residual / energy.scale, 1e-5, 1e-2)
        step = _step(
            watch, energy, state, gradient, max(share * state.residual, 0.1 * max(goal, floor))
        )
        step *= min(1.0, LONGEST_STEP / (energy.space.dot(step, step) ** 0.5 + 1e-300))
        for cuts in range(_MOST_CUTS):
            trial, slope = energy.evaluate(state.vector + step / 2**cuts)
            if trial.residual < state.residual:
                break
        stalled = trial.residual > state.residual / (2 if state.residual < 30 * floor else 1)
        if trial.residual < state.residual:
            state, gradient = trial, slope
        if stalled:
            break
    return purified(energy, state)
