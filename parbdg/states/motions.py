"""Translations, rotations and mirrors of the trap, and whether the state shares them."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from parbdg.arrays import Array, tiled
from parbdg.grid.space import Parity, Space
from parbdg.physics.invariance import Motion
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State

# Below this size a rotation's effect on the state is the grid's error.
UNMOVED = 0.05
# A grid shifts exactly, so a state is uniform only if a shift by half the box changes less of it.
_UNSHIFTED = 1e-6
# The share of a potential's slope that a symmetry may leave in their commutator. A square grid
# keeps a shift to rounding, and a rotation only as far as it resolves the potential.
_SHIFT_COMMUTES, _ROTATION_COMMUTES = 1e-9, 1e-3
# A constant potential has no slope, and leaves less than this.
_COMMUTATOR_ROUNDING = 1e-12
# A converged state has a parity if it is this close to its image, soft directions included.
_MIRRORED = 1e-8


@dataclass(frozen=True)
class Motions:
    broken: tuple[Motion, ...]
    """Symmetries of the trap that move the state. They give zero modes."""
    planes: tuple[Motion, ...]
    """Rotations that leave trap and state alone. They give modes an angular momentum."""
    mirrors: tuple[int, ...]
    """Axes along which the trap is even, and the state even or odd."""
    with_spin: tuple[tuple[Motion, Array], ...]
    """Motions that may be symmetries together with i times a matrix between the components."""


def move(space: Space, field: Array, motion: Motion, parity: Parity) -> Array:
    """The generator of a translation or a rotation, applied to a field of this parity."""
    if len(motion) == 1:
        return space.derivative(field, motion[0], parity)
    return space.rotation(field, (motion[0], motion[1]), parity)


def find_motions(problem: Discretisation, state: State) -> Motions:
    space = state.space
    broken, planes, with_spin = [], [], []
    for motion in _motions_of_harmonic_trap(problem):
        partners = [term.spin_partners(motion) for term in problem.model.upset_by(motion)]
        if not all(partners):
            continue
        change = move(space, state.vector, motion, space.even)
        if not _keeps_added_potential(problem, state, motion, change):
            continue
        if partners:
            with_spin += [(motion, partner) for partner in partners[0]]
        elif _moves(state, motion, change):
            broken.append(motion)
        elif len(motion) == 2:
            planes.append(motion)
    mirrors = [axis for axis in range(space.dimension) if _has_mirror(problem, state, axis)]
    return Motions(tuple(broken), tuple(planes), tuple(mirrors), tuple(with_spin))


def _length(space: Space, field: Array) -> float:
    return space.dot(field, field) ** 0.5


def _motions_of_harmonic_trap(problem: Discretisation) -> list[Motion]:
    case = problem.case
    gamma = case.trap.gamma
    motions: list[Motion] = [(axis,) for axis in range(case.dimension) if gamma[axis] == 0]
    for a, b in combinations(range(case.dimension), 2):
        # A gas that fills the box feels its corners.
        is_held = gamma[a] or not case.is_harmonic or problem.model.unbound_axes[[a, b]].all()
        if gamma[a] == gamma[b] and is_held:
            motions.append((a, b))
    return motions


def _keeps_added_potential(
    problem: Discretisation, state: State, motion: Motion, change: Array
) -> bool:
    """Whether the motion commutes with it. `change` is what the motion does to the state."""
    if problem.case.trap.harmonic:
        return True
    space, vector = state.space, state.vector
    added = tiled(problem.added_potential(space), len(vector))
    commutator = move(space, added * vector, motion, space.even) - added * change
    mean = space.dot(added * vector, vector)
    slope = _length(space, space.derivative((added - mean) * vector, motion[0], space.even))
    share = _SHIFT_COMMUTES if len(motion) == 1 else _ROTATION_COMMUTES
    return _length(space, commutator) <= share * slope + _COMMUTATOR_ROUNDING


def _moves(state: State, motion: Motion, change: Array) -> bool:
    """Each component is taken on its own scale, so that a small impurity counts."""
    space = state.space
    populations = np.where(state.populations > 0, state.populations, np.inf)
    amplitudes = np.sqrt(tiled(populations, len(change))).reshape(-1, *[1] * space.dimension)
    least = UNMOVED if len(motion) == 2 else _UNSHIFTED / space.axes[motion[0]].half_width
    return _length(space, change / amplitudes) > least


def _has_mirror(problem: Discretisation, state: State, axis: int) -> bool:
    space = state.space
    if space.folded[axis]:
        return True
    if not problem.even_axes[axis]:
        return False
    image = space.mirror(state.vector, axis)
    return min(_length(space, state.vector - sign * image) for sign in (1, -1)) < _MIRRORED
