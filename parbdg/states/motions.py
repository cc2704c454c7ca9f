"""Translations, rotations and mirrors of the trap, and whether the state shares them."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from parbdg.arrays import Array, tiled
from parbdg.grid.space import Parity, Space
from parbdg.physics.invariance import Motion
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State

# Below this size a motion's effect on the state is the grid's error.
UNMOVED = 0.05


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
    if len(motion) == 1:
        return space.derivative(field, motion[0], parity)
    return space.rotation(field, (motion[0], motion[1]), parity)


def moved_parity(parity: Parity, motion: Motion) -> Parity:
    return tuple(-sign if axis in motion else sign for axis, sign in enumerate(parity))


def find_motions(problem: Discretisation, state: State) -> Motions:
    space, trap, model = state.space, problem.case.trap, problem.model
    added = tiled(problem.added_potential(space), len(state.vector))
    candidates: list[Motion] = [(axis,) for axis, gamma in enumerate(trap.gamma) if gamma == 0]
    for a, b in combinations(range(space.dimension), 2):
        is_held = trap.gamma[a] or not problem.case.is_harmonic or model.unbound_axes[[a, b]].all()
        if trap.gamma[a] == trap.gamma[b] and is_held:
            candidates.append((a, b))

    def length(field: Array) -> float:
        return space.dot(field, field) ** 0.5

    broken, planes, with_spin = [], [], []
    for motion in candidates:
        partners = [term.spin_partners(motion) for term in model.upset_by(motion)]
        if not all(partners):
            continue
        moved = move(space, state.vector, motion, space.even)
        if not trap.harmonic:
            # A symmetry commutes with the potential.
            weighted = (added - space.dot(added * state.vector, state.vector)) * state.vector
            commutator = move(space, added * state.vector, motion, space.even) - added * moved
            size = length(space.derivative(weighted, motion[0], space.even))
            if length(commutator) > (1e-9 if len(motion) == 1 else 1e-3) * size + 1e-12:
                continue
        if partners:
            with_spin += [(motion, partner) for partner in partners[0]]
            continue
        # Each component on its own scale, so that a small impurity counts.
        populations = np.where(state.populations > 0, state.populations, np.inf)
        change = length(
            moved / np.sqrt(tiled(populations, len(moved))).reshape(-1, *[1] * space.dimension)
        )
        if change > (UNMOVED if len(motion) == 2 else 1e-6 / space.axes[motion[0]].half_width):
            broken.append(motion)
        elif len(motion) == 2:
            planes.append(motion)
    mirrors = tuple(
        axis
        for axis in range(space.dimension)
        if space.folded[axis]
        or (
            problem.even_axes[axis]
            and min(
                length(state.vector - sign * space.mirror(state.vector, axis)) for sign in (1, -1)
            )
            < 1e-8
        )
    )
    return Motions(tuple(broken), tuple(planes), mirrors, tuple(with_spin))
