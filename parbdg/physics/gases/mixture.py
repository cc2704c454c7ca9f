"""One component or several, each of a fixed population."""

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Mixture, Scalar
from parbdg.physics.gases.base import Gas, Start

# Components count as separated when their normalised overlap falls this far below 1.
_SEPARATED = 0.1


class MixtureGas(Gas):
    def __init__(self, settings: Mixture | Scalar) -> None:
        self._scalar, beta = isinstance(settings, Scalar), np.atleast_2d(settings.beta)
        shares = getattr(settings, "populations", [1.0])
        self.populations = self.targets = np.array(shares) / sum(shares)
        names = [f"component {n + 1}" for n in range(len(beta))]
        self.labels, self.charges = (
            ("condensate",) if self._scalar else tuple(names),
            np.eye(len(beta)),
        )
        self.vacant = tuple(int(n) for n in np.flatnonzero(self.populations == 0))
        present = beta[np.ix_(self.populations > 0, self.populations > 0)]
        # Then the energy is convex in the densities, and its minimum is unique.
        self._convex = np.linalg.eigvalsh(present)[0] >= -1e-14 * np.abs(present).max()
        self.attractive = not self._convex and bool(np.any(present < 0))

    def rescaling(self, populations: Array) -> Array:
        return np.sqrt(self.populations / np.where(populations > 0, populations, np.inf))

    def starts(self) -> list[Start]:
        return [Start(tuple(np.sqrt(self.populations)), may_separate=not self._convex)]

    def phase(self, overlaps: Array, separation: float) -> str:
        if self._scalar:
            return "scalar"
        return "immiscible" if not self._convex and separation > _SEPARATED else "miscible"
