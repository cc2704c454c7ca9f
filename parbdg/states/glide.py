"""Moving a state along a broken symmetry, to where the grid's faint pinning holds it.

That valley is nearly flat and it bends, so that straight steps leave it at once.
"""

from collections.abc import Callable
from math import ceil

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.eigen.blocks import orthonormal_rows
from parbdg.eigen.indefinite.symplectic import times_i
from parbdg.physics.invariance import Motion
from parbdg.states.energy import Energy, State
from parbdg.states.motions import UNMOVED, find_motions, move, moved_parity

Step = Callable[[Energy, State, Array, float, Array], Array]
"""A Newton step from a state, its gradient, the residual to leave, and rows to stay clear of."""

_MOST_MOVES, _MOST_RETURNS = 30, 8
# The pinning of a lattice repeats itself within a distance of about 1 between states.
_FIRST_MOVE, _LONGEST_MOVE = 0.05, 0.25
# The force along the valley is known once the rest of the gradient is this much smaller.
_CLEAR = 0.05
# A stretch turns no wave by more than this angle, so that these terms of its series reach rounding.
_STRETCH, _MOST_TERMS, _LAST_TERM = 4.0, 40, 1e-15


def free_motions(energy: Energy, state: State) -> list[Motion]:
    even, broken = state.space.even, find_motions(energy.problem, state).broken
    motions = [motion for motion in broken if moved_parity(even, motion) == even]
    # Turning a centred vortex only changes its phase.
    return motions if motions and len(_valley(energy, state, motions)[0]) else []


def _moved(energy: Energy, vector: Array, motions: list[Motion], amounts: Array) -> Array:
    """The exponential of the generators, by Taylor series over short stretches."""
    space = energy.space
    reach = 2 * max(axis.half_width for axis in space.axes)
    speeds = [
        reach ** (len(m) - 1) * max(space.axes[a].largest_wavenumber for a in m) for m in motions
    ]
    stretches = max(1, ceil(np.abs(amounts) @ speeds / _STRETCH))
    for _ in range(stretches):
        term = vector
        for order in range(1, _MOST_TERMS):
            if not space.dot(term, term) > _LAST_TERM**2:
                break
            parts = (
                a * move(space, term, m, space.even) for a, m in zip(amounts, motions, strict=True)
            )
            term = np.sum(list(parts), axis=0) / (order * stretches)
            vector = vector + term
    return vector


def _valley(energy: Energy, state: State, motions: list[Motion]) -> tuple[Array, Array]:
    """Orthonormal rows along the motions, and how much of each motion gives each row."""
    team, space = energy.team, energy.space
    raw = flatten(np.array([move(space, state.vector, m, space.even) for m in motions]))
    phases = flatten(
        np.array([energy.per_component(c, state.vector) * state.vector for c in energy.gas.charges])
    )
    phases = orthonormal_rows(
        team, np.vstack([phases, times_i(phases)]) if state.is_complex else phases
    )
    rows = orthonormal_rows(team, np.vstack([phases, raw]), UNMOVED)[len(phases) :]
    return rows, np.linalg.pinv(team.agreed_sum(raw @ rows.T))


def glide(
    energy: Energy, state: State, motions: list[Motion], goal: float, step: Step, downhill: bool
) -> State:
    """Newton steps across the valley, and secant steps along it."""
    (state, gradient), goal = energy.evaluate(state.vector), max(goal, energy.rounding(state))
    best, last = state, None
    for _ in range(_MOST_MOVES):
        across = np.inf
        for _ in range(_MOST_RETURNS):
            rows, amounts = _valley(energy, state, motions)
            force = -energy.team.agreed_sum(rows @ gradient.ravel())
            rest = gradient + (force @ rows).reshape(gradient.shape)
            before, across = across, energy.space.dot(rest, rest) ** 0.5
            enough = max(_CLEAR * float(np.linalg.norm(force)), goal / 2)
            if across <= enough or (across > before / 2 and across < 30 * goal):
                break
            change = step(energy, state, rest, max(enough / 3, across * min(across, 1e-2)), rows)
            state, gradient = energy.evaluate(state.vector + change)
        best = state if state.residual < best.residual else best
        if not max(goal, 2 * across) < state.residual:
            break
        if last is None:
            compliance = np.eye(len(force)) * _FIRST_MOVE / np.linalg.norm(force)
        elif len(last[0]) != len(force):
            break
        else:
            shift, relief = last[0], last[1] - force
            if downhill and shift @ relief <= 0:
                compliance = np.eye(len(force)) * 2 * np.linalg.norm(shift) / np.linalg.norm(force)
            else:
                compliance += np.outer(shift - compliance @ relief, relief) / (relief @ relief)
        shift = energy.team.share(compliance @ force)
        shift *= min(1, _LONGEST_MOVE / np.linalg.norm(shift))
        last = (shift, force)
        state, gradient = energy.evaluate(_moved(energy, state.vector, motions, shift @ amounts))
    return best
