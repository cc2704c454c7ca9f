"""What the iteration stays bi-orthogonal to: the nullspace and the locked pairs."""

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.blocks import grams, orthonormal_rows, project_out
from parbdg.eigen.pairs import LEAST_OVERLAP, F, G, PairStore
from parbdg.eigen.problem import LinearResponse
from parbdg.parallel.team import Team


class Deflation:
    """The bi-orthogonal complement of the nullspace and of the locked pairs.

    A null vector of H- whose partner is not a null vector of H+ is simply removed from both f
    and g. That leaves the frequencies alone, and `restore` puts g's part back. The same holds
    with the roles exchanged.
    """

    def __init__(self, problem: LinearResponse, team: Team) -> None:
        self.team = team
        self.sides = 1 if problem.plus is problem.minus else 2
        self.locked = PairStore(self.sides, problem.size)
        self.fixed = PairStore(self.sides, problem.size)
        plus, minus = (
            _orthonormal(team, rows, problem.size)
            for rows in (problem.null_plus, problem.null_minus)
        )
        if self.sides == 1:
            plus = minus = orthonormal_rows(team, np.vstack([plus, minus]))
            paired = len(plus)
        else:
            (overlap,) = grams(team, (plus, minus))
            left, values, right = team.decide(lambda: tuple(np.linalg.svd(overlap)))
            paired = int(np.sum(values > LEAST_OVERLAP))
            plus, minus = left.T @ plus, right @ minus
            minus[:paired] /= values[:paired, None]
        self.fixed.append(plus[:paired], minus[:paired])
        self.unpaired = (plus[paired:], minus[paired:])
        self._removed = np.vstack(self.unpaired)

    @property
    def count(self) -> int:
        return len(self._removed) + self.fixed.count + self.locked.count

    def project(self, block: Array, side: int, locked: bool = True) -> None:
        """Into the complement, in place. Unless `locked`, only into that of the nullspace."""
        project_out(self.team, block, self._removed, self._removed)
        self.fixed.project(self.team, block, side)
        if locked:
            self.locked.project(self.team, block, side)

    def null_duals(self, side: int) -> Array:
        """The rows that this side's vectors are orthogonal to before any pair is locked."""
        return np.vstack([self._removed, self.fixed[1 - side]])

    def null_pairs(self) -> Array:
        """All that is deflated from the start, as f and as g: shape (2, rows, size)."""
        return np.array([self.null_duals(G), self.null_duals(F)], np.float32)

    def normal(self, side: int) -> Array:
        """One unit vector that everything in this side's complement is orthogonal to.

        It mixes all the deflated rows, so that one dot product shows a leak into any of them.
        """
        duals = (self.unpaired[1 - side], self.fixed[1 - side], self.locked[1 - side])
        total = np.sum([np.cos(np.arange(len(rows))) @ rows for rows in duals], axis=0)
        return total / (np.sqrt(self.team.agreed_sum(np.vdot(total, total))) or 1.0)

    def restore(self, block: Array, wanted: Array, side: int) -> None:
        """Give `block` the part that `wanted` has along the unpaired null vectors of its side."""
        null = self.unpaired[side]
        if len(null):
            (missing,) = grams(self.team, (wanted - block, null))
            block += np.dot(missing, null)


def _orthonormal(team: Team, rows: Array | None, size: int) -> Array:
    if rows is None:
        return np.empty((0, size))
    rows = np.atleast_2d(np.asarray(rows, dtype=float))
    lengths = np.sqrt(team.agreed_sum(np.sum(rows**2, axis=1)))
    return orthonormal_rows(team, rows[lengths > 0] / lengths[lengths > 0, None])
