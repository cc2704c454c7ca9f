"""Pairs (f, g) of distributed vectors, and the store of those that are deflated."""

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.blocks import project_out
from parbdg.parallel.team import Team

# The two sides of a pair.
F, G = 0, 1
# Null vectors that overlap less than this are not each other's partners.
LEAST_OVERLAP = 1e-7


class PairStore:
    """A growing list of pairs (f, g) with f_k . g_l = delta_kl. With one side, g is f."""

    def __init__(self, sides: int, size: int) -> None:
        self._rows = [np.empty((0, size)) for _ in range(sides)]
        self.count = 0

    def __getitem__(self, side: int) -> Array:
        """A view of all f or all g, with shape (count, size)."""
        return self._rows[side % len(self._rows)][: self.count]

    def reserve(self, extra: int) -> None:
        for side, rows in enumerate(self._rows):
            if self.count + extra > len(rows):
                self._rows[side] = np.empty((self.count + extra, rows.shape[1]))
                self._rows[side][: self.count] = rows[: self.count]

    def append(self, f: Array, g: Array) -> None:
        self.reserve(len(f))
        for rows, block in zip(self._rows, (f, g), strict=False):
            rows[self.count : self.count + len(f)] = block
        self.count += len(f)

    def keep(self, indices: Array) -> None:
        """Keep the pairs at these ascending positions."""
        for rows in self._rows:
            for place, index in enumerate(indices):
                rows[place] = rows[index]
        self.count = len(indices)

    def project(self, team: Team, block: Array, side: int) -> None:
        """Remove the pairs' vectors of one side from a block, in place."""
        project_out(team, block, self[side], self[1 - side])
