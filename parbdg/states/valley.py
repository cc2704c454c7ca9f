"""Moving a state along a broken symmetry, to where the grid's faint pinning holds it.

That valley is nearly flat and it bends, so that straight steps leave it at once. Exact translations
and rotations move along it, by Broyden's method on the force, and Newton steps correct across it.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.eigen.blocks import orthonormal_rows
from parbdg.physics.invariance import Motion
from parbdg.states.energy import Energy, Iterate, State, Watch
from parbdg.states.motions import UNMOVED, find_motions, move
from parbdg.states.newton_steps import NewtonStep, useful_aim

# Only safeguards: secant steps and Newton steps both converge faster than linearly.
_MOST_MOVES, _MOST_CORRECTIONS = 30, 8
# The pinning of a lattice repeats itself within a distance of about 1 between states.
_FIRST_MOVE, _LONGEST_MOVE = 0.05, 0.25
# The force along the valley is known once the rest of the gradient is this share of it.
_CLEAR = 0.05
# A correction aims at this share of what is enough, so that no further one is needed.
_SHARE_OF_ENOUGH = 1 / 3
# Within this factor of the goal, corrections that fail to halve the rest have met rounding.
_NEAR_GOAL = 30
# A stretch turns no wave by more than this angle, so that these terms of its series reach rounding.
_STRETCH, _MOST_TERMS, _LAST_TERM = 4.0, 40, 1e-15


class _Place(NamedTuple):
    """A point in a valley of d dimensions."""

    iterate: Iterate
    force: Array
    """Minus the gradient along each of d orthonormal directions."""
    amounts: Array
    """Of the shape (d, motions): how much of each motion makes up each direction."""
    across: float
    """The length of the rest of the gradient."""


def free_motions(energy: Energy, state: State) -> list[Motion]:
    """The broken symmetries that the state can follow without being unfolded."""
    even = state.space.even
    broken = find_motions(energy.problem, state).broken
    motions = [motion for motion in broken if state.space.moved_parity(even, motion) == even]
    if not motions:
        return []
    # Turning a centred vortex only changes its phase.
    directions, _ = _directions(energy, state, motions)
    return motions if len(directions) else []


def follow_valley(
    energy: Energy,
    iterate: Iterate,
    motions: list[Motion],
    goal: float,
    step: NewtonStep,
    watch: Watch,
    downhill: bool,
) -> Iterate:
    """The iterate of least residual on the way. With `downhill`, no maximum attracts it."""
    goal = max(goal, energy.rounding(iterate.state))
    best = iterate
    shift = last_force = np.empty(0)
    for moves in range(_MOST_MOVES):
        iterate, force, amounts, across = _settled(energy, iterate, motions, goal, step, watch)
        state = iterate.state
        if state.residual < best.state.residual:
            best = iterate
        is_mostly_force = state.residual > 2 * across
        if not (is_mostly_force and state.residual > goal):
            break
        # The compliance is the inverse of the Hessian within the valley.
        if not moves:
            compliance = _compliance_for(_FIRST_MOVE, force)
        elif len(force) != len(last_force):
            break
        else:
            relief = last_force - force
            if downhill and shift @ relief <= 0:
                compliance = _compliance_for(2 * float(np.linalg.norm(shift)), force)
            else:
                compliance += np.outer(shift - compliance @ relief, relief) / (relief @ relief)
        shift = energy.team.share(compliance @ force)
        shift *= min(1.0, _LONGEST_MOVE / float(np.linalg.norm(shift)))
        last_force = force
        iterate = energy.evaluate(_moved(energy, state.vector, motions, shift @ amounts))
    return best


def _compliance_for(distance: float, force: Array) -> Array:
    """The multiple of the identity that turns the force into a move of this distance."""
    return np.eye(len(force)) * distance / np.linalg.norm(force)


def _settled(
    energy: Energy,
    iterate: Iterate,
    motions: list[Motion],
    goal: float,
    step: NewtonStep,
    watch: Watch,
) -> _Place:
    """After Newton steps across the valley, until the force along it is known."""
    last_across = np.inf
    for _ in range(_MOST_CORRECTIONS):
        state, gradient = iterate
        watch(state)
        directions, amounts = _directions(energy, state, motions)
        force = -energy.team.agreed_sum(directions @ gradient.ravel())
        rest = gradient + (force @ directions).reshape(gradient.shape)
        across = energy.length(rest)
        enough = max(_CLEAR * float(np.linalg.norm(force)), goal / 2)
        has_stalled = last_across / 2 < across < _NEAR_GOAL * goal
        if across <= enough or has_stalled:
            break
        aim = max(_SHARE_OF_ENOUGH * enough, useful_aim(energy, across))
        correction = step(energy, Iterate(state, rest), aim, watch, directions)
        iterate = energy.evaluate(state.vector + correction)
        last_across = across
    return _Place(iterate, force, amounts, across)


def _directions(energy: Energy, state: State, motions: list[Motion]) -> tuple[Array, Array]:
    """Orthonormal rows along the valley, and the motions' amounts in each, as in `_Place`."""
    team, space = energy.team, energy.space
    changes = flatten(np.array([move(space, state.vector, m, space.even) for m in motions]))
    excluded = energy.normals_and_phases(state)
    rows = orthonormal_rows(team, np.vstack([excluded, changes]), UNMOVED)[len(excluded) :]
    return rows, np.linalg.pinv(team.agreed_sum(changes @ rows.T))


def _moved(energy: Energy, vector: Array, motions: list[Motion], amounts: Array) -> Array:
    """The exponential of the generators times the vector, by Taylor series over short stretches."""
    space = energy.space
    diameter = 2 * max(axis.half_width for axis in space.axes)

    def largest_rate(motion: Motion) -> float:
        wavenumber = max(space.axes[axis].largest_wavenumber for axis in motion)
        is_rotation = len(motion) == 2
        return diameter * wavenumber if is_rotation else wavenumber

    angle = np.abs(amounts) @ [largest_rate(motion) for motion in motions]
    stretches = max(1, ceil(angle / _STRETCH))
    for _ in range(stretches):
        term = vector
        for order in range(1, _MOST_TERMS):
            if not energy.length(term) > _LAST_TERM:
                break
            parts = [
                amount * move(space, term, motion, space.even)
                for amount, motion in zip(amounts, motions, strict=True)
            ]
            term = np.sum(parts, axis=0) / (order * stretches)
            vector = vector + term
    return vector
