"""A starting state that the user brings, and the symmetry that it turns out to have."""

import numpy as np

from parbdg.arrays import Array, as_rows, flatten, row_dots
from parbdg.grid.space import Piece, Space
from parbdg.physics.problem import Discretisation

# A smaller share of a state with the wrong sign is the ripples of its grid, and no node.
_RIPPLES = 1e-10
# A start is even if its odd part is less than this share, as after a file in single precision.
_EVEN = 1e-6
# A start can meet the constraints if rescaling does so to this share, or to rounding about zero.
_CHARGE_SHARE, _CHARGE_ROUNDING = 1e-9, 1e-15


def with_imaginary_rows(vector: Array, components: int) -> Array:
    """A real vector gets rows of zeros. A complex one stays as it is."""
    return as_rows(vector) if len(vector) == components else vector


def fold(
    problem: Discretisation, space: Space, vector: Array, tolerance: float
) -> tuple[Space, Array]:
    """The state on this rung, folded along every axis where it and the trap are even."""

    def is_even(axis: int) -> bool:
        odd_part = vector - space.mirror(vector, axis)
        return space.dot(odd_part, odd_part) <= tolerance**2 * space.dot(vector, vector)

    folded = tuple(
        problem.case.solver.symmetry and even and (space.folded[axis] or is_even(axis))
        for axis, even in enumerate(problem.even_axes)
    )
    target = problem.space(problem.finest, folded)
    return target, target.receive(space.piece(vector))


def given_guess(problem: Discretisation, given: Piece) -> tuple[Space, Array] | None:
    """The start on this rung; None if it lacks a component that the constraints need."""
    model = problem.model
    space = problem.space(problem.finest, tuple(axis.folded for axis in given.axes))
    vector = problem.carry(space, given)
    if not model.is_real:
        vector = with_imaginary_rows(vector, model.components)
    space, vector = fold(problem, space, vector, _EVEN)
    squares = problem.team.agreed_sum(row_dots(vector, vector))
    populations = squares.reshape(-1, model.components).sum(axis=0)
    reached = model.gas.charges @ (populations * model.gas.rescaling(populations) ** 2)
    feasible = np.allclose(reached, model.gas.targets, rtol=_CHARGE_SHARE, atol=_CHARGE_ROUNDING)
    return (space, vector) if feasible else None


def start_wavenumbers(problem: Discretisation, start: Piece) -> Array:
    """For each axis, the rms wavenumber of a start on its own grid."""
    space = problem.spaces[start.axes]
    vector = space.receive(start)
    energies = [space.dot(vector, space.kinetic_along(vector, a)) for a in range(space.dimension)]
    return np.sqrt(2 * np.abs(energies) / space.dot(vector, vector))


def leads_to_only_minimum(problem: Discretisation, start: Piece) -> bool:
    """Whether the model's own starts could only lead to the same state as this one.

    With one possible phase and no attraction, the state with that phase's signs and without
    nodes is unique.
    """
    model, team = problem.model, problem.team
    first, *others = model.gas.starts()
    has_one_phase = not (others or first.may_separate or model.attractive or model.seeding)
    if not (has_one_phase and model.is_real and len(start.data) == model.components):
        return False
    signs = np.sign(first.amplitudes)
    rows = flatten(start.data)
    stray = np.where(signs[:, None] * rows > 0, 0, rows)
    populations, strays = team.agreed_sum([row_dots(rows, rows), row_dots(stray, stray)])
    has_same_components = np.array_equal(populations > 0, signs != 0)
    return has_same_components and bool(strays.sum() < _RIPPLES * populations.sum())
