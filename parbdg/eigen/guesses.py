"""Starting vectors, made only when the window reaches them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array


@dataclass(frozen=True)
class Guesses:
    """Approximate pairs in ascending order. `fetch` makes the blocks f and g of a range."""

    count: int
    fetch: Callable[[slice], tuple[Array, Array]]

    @staticmethod
    def of(f: Array, g: Array) -> "Guesses":
        return Guesses(len(f), lambda rows: (f[rows], g[rows]))

    def after(self, skipped: int) -> "Guesses":
        """All but the first so many."""
        return Guesses(
            max(0, self.count - skipped),
            lambda rows: self.fetch(slice(rows.start + skipped, rows.stop + skipped)),
        )

    def only(self, chosen: Array) -> "Guesses":
        """Those that a mask chooses."""
        places = np.flatnonzero(chosen)

        def fetch(rows: slice) -> tuple[Array, Array]:
            wanted = places[rows]
            f, g = self.fetch(slice(wanted[0], wanted[-1] + 1))
            return f[wanted - wanted[0]], g[wanted - wanted[0]]

        return Guesses(len(places), fetch)

    def __add__(self, later: "Guesses") -> "Guesses":
        def fetch(rows: slice) -> tuple[Array, Array]:
            split = self.count
            parts = []
            if rows.start < split:
                parts.append(self.fetch(slice(rows.start, min(rows.stop, split))))
            if rows.stop > split:
                parts.append(later.fetch(slice(max(rows.start, split) - split, rows.stop - split)))
            return np.vstack([f for f, _ in parts]), np.vstack([g for _, g in parts])

        return Guesses(self.count + later.count, fetch)


NO_GUESSES = Guesses.of(np.empty((0, 0)), np.empty((0, 0)))
