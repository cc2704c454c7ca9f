"""The Hessian K of one sector, in a form that serves real and complex states alike.

K acts on the real and the imaginary part of a change of the state. Around a real minimum it is
diag(H+, H-), so a change lies on one of two *sides*, F or G, and takes a row of half the length.
Around any other state there is the one side F, whose rows hold both parts.
"""

from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array, as_rows, mix, row_dots
from parbdg.bdg.symmetry.sectors import Sector
from parbdg.eigen.indefinite.symplectic import times_i
from parbdg.eigen.krylov import Steps, conjugate, solve_indefinite, solve_projected
from parbdg.eigen.problem import Operator
from parbdg.grid.space import Space
from parbdg.parallel.team import Team


@dataclass(frozen=True)
class SectorHessian:
    space: Space
    sector: Sector
    operators: list[Operator]
    """One for each side."""
    preconditioners: list[Operator]

    @property
    def team(self) -> Team:
        return self.space.team

    @property
    def sides(self) -> range:
        return range(len(self.operators))

    @property
    def is_complex(self) -> bool:
        return len(self.operators) == 1

    @property
    def size(self) -> int:
        """The length of this rank's part of a row."""
        return self.sector.channel.width * int(np.prod(self.space.shape))

    def no_rows(self) -> Array:
        return np.empty((0, self.size))

    def opposite(self, side: int) -> int:
        """The side on which i times a row of this side lies."""
        return self.sides[-1] - side

    def times_i(self, rows: Array) -> Array:
        """As rows of the opposite side. With two sides, that is so up to a sign."""
        return times_i(rows) if self.is_complex else rows

    def row_of(self, change: Array, side: int) -> Array:
        """What lies on this side and in this channel of a complex field of shape (C, *box).

        The whole field is scaled to unit length first. The result has the shape (1, size).
        """
        length = np.sqrt(self.team.agreed_sum(np.vdot(change, change).real))
        part = as_rows(change) if self.is_complex else (change.real, change.imag)[side]
        return mix(self.sector.channel.basis.T, part).reshape(1, self.size) / (length or 1.0)

    def dots(self, left: Array, right: Array) -> Array:
        """Of each row of one block with the same row of the other."""
        return self.team.agreed_sum(row_dots(left, right))

    def lengths(self, rows: Array) -> Array:
        return np.sqrt(self.dots(rows, rows))

    def relaxed(self, side: int, row: Array, fixed: Array, goal: float) -> Steps[Array]:
        """The row of stationary energy that has the same overlaps with the rows `fixed`.

        K maps it into their span, up to a residual of the length `goal`.
        """
        # Conjugate gradients are cheaper than MINRES, but need a minimum.
        solve = solve_indefinite if self.is_complex else solve_projected
        operator, preconditioner = self.operators[side], self.preconditioners[side]
        return conjugate(self.team, operator, preconditioner, row, fixed, goal, solve)
