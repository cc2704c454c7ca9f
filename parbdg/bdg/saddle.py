"""A negative direction of the Hessian, which shows that the state is no minimum."""

from dataclasses import dataclass, replace

import numpy as np

from parbdg.arrays import empty_box, mix
from parbdg.bdg.linearisation import Linearisation
from parbdg.bdg.sector_solver import SectorSolver
from parbdg.bdg.symmetry.basis import standard_signs
from parbdg.eigen.problem import NotPositiveError
from parbdg.grid.space import Piece
from parbdg.states.motions import move
from parbdg.states.resolution import energy_error, rim_shares

# A direction with this share along a broken symmetry is that symmetry's.
_MOSTLY = 0.5


@dataclass(frozen=True)
class Saddle:
    """A direction along which the energy falls. The group that found it holds it."""

    sector: int
    operator: str
    curvature: float
    direction: Piece

    def __str__(self) -> str:
        return f"{self.operator} has the negative direction {self.curvature:.2g}"

    def as_others_see_it(self) -> "Saddle":
        """Without the values of the direction."""
        dimension = len(self.direction.axes)
        nothing = np.empty((len(self.direction.data), *[0] * dimension))
        direction = replace(self.direction, data=nothing, box=empty_box(dimension))
        return replace(self, direction=direction)


class UnstableError(Exception):
    def __init__(self, saddle: Saddle) -> None:
        self.saddle = saddle


def saddle_shown_by(error: NotPositiveError, index: int, solver: SectorSolver) -> Saddle | None:
    """None if the direction may be a lower rung's own fault. `index` is the sector's place."""
    around, space, channel = solver.around, solver.space, solver.sector.channel
    # Rounding must not choose between a state and its mirror image.
    (sign,) = standard_signs(space, error.direction[None], channel.width)
    in_channel = (sign * error.direction).reshape(channel.width, *space.shape)
    direction = space.piece(mix(channel.basis, in_channel), solver.sector.parity)
    if not around.is_final and _may_be_the_grids(around, error.curvature, direction):
        return None
    return Saddle(index, error.operator, error.curvature - solver.shift, direction)


def _may_be_the_grids(around: Linearisation, curvature: float, direction: Piece) -> bool:
    """So it may if the curvature is within the grid's error, or comes from its points.

    Those may hold a droplet or a lattice on a ridge, from which it slides or turns as a whole.
    """
    state, space = around.state, around.space
    if -curvature < energy_error(state, rim_shares(state)):
        return True
    share = 0.0
    for motion in around.motions.broken:
        if space.moved_parity(space.even, motion) == direction.parity:
            moved = move(space, state.vector, motion, space.even)
            share += space.dot(moved, direction.data) ** 2 / space.dot(moved, moved)
    return share >= _MOSTLY
