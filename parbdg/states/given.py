"""A starting state that the user brings, and the symmetry that it turns out to have."""

import numpy as np

from parbdg.arrays import Array, as_rows, row_dots
from parbdg.grid.space import Piece, Space
from parbdg.physics.model import Model
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State


def promoted(vector: Array, components: int) -> Array:
    """With rows for the imaginary parts."""
    return as_rows(vector) if len(vector) == components else vector


def fold(
    problem: Discretisation, space: Space, vector: Array, tolerance: float
) -> tuple[Space, Array]:
    """The state on the finest grid, folded along every axis where it and the trap are even."""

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
    """The start on the case's grid; None if it lacks a component that the constraints need."""
    model = problem.model
    space = problem.space(problem.finest, tuple(axis.folded for axis in given.axes))
    vector = problem.carry(space, given)
    space, vector = fold(
        problem, space, vector if model.is_real else promoted(vector, model.components), 1e-6
    )
    populations = (
        problem.team.agreed_sum(row_dots(vector, vector)).reshape(-1, model.components).sum(0)
    )
    reached = model.gas.charges @ (populations * model.gas.rescaling(populations) ** 2)
    feasible = np.allclose(reached, model.gas.targets, rtol=1e-9, atol=1e-15)
    return (space, vector) if feasible else None


def is_only_minimum(model: Model, state: State) -> bool:
    """Whether the model's own starts could only lead to this state again.

    With one possible phase and no attraction, the state with that phase's signs and without
    nodes is unique.
    """
    start, *others = model.gas.starts()
    if others or start.may_separate or model.attractive or state.is_complex:
        return False
    signs = np.sign(start.amplitudes)
    stray = np.where(
        signs.reshape(-1, *[1] * state.space.dimension) * state.vector > 0, 0, state.vector
    )
    same_components = np.array_equal(state.populations > 0, signs != 0)
    return same_components and state.space.dot(stray, stray) < 1e-10
