"""One component or several, with fixed or free populations."""

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Mixture, Scalar
from parbdg.physics.gases.base import Gas, Start

# Components count as separated when their normalised overlap falls this far below 1.
_SEPARATED = 0.1
# Equal couplings have an eigenvalue 0, which rounding may lower by this share of the largest.
_ROUNDING = 1e-14


class MixtureGas(Gas):
    def __init__(
        self, settings: Mixture | Scalar, groups: list[tuple[int, ...]], may_separate: bool
    ) -> None:
        """Held populations are those of the `groups` of components that exchange atoms."""
        self._scalar = isinstance(settings, Scalar)
        beta = np.atleast_2d(settings.beta)
        count = len(beta)
        held = getattr(settings, "populations", [1.0])
        self.labels = (
            ("condensate",) if self._scalar else tuple(f"component {n + 1}" for n in range(count))
        )
        self._free = isinstance(held, str)
        self._rabi = settings.rabi
        self._shares = np.full(count, 1 / count) if self._free else np.array(held) / sum(held)
        held_together = [range(count)] if self._free else groups
        self.charges = np.array([np.isin(range(count), group) for group in held_together], float)
        self.targets = self.charges @ self._shares
        # Each group's atoms start evenly spread over its components.
        self._shares = (self.targets / self.charges.sum(axis=1)) @ self.charges
        self.vacant = tuple(int(n) for n in np.flatnonzero(self._shares == 0))
        present = beta[np.ix_(self._shares > 0, self._shares > 0)]
        # Then the energy is convex in the densities, and its minimum is unique.
        self._convex = np.linalg.eigvalsh(present)[0] >= -_ROUNDING * np.abs(present).max()
        self.attractive = not self._convex and bool(np.any(present < 0))
        self._convex &= not may_separate
        self.is_cohesive = not (may_separate or np.any(np.triu(present, 1) > 0))

    def rescaling(self, populations: Array) -> Array:
        held = self.charges @ populations
        return np.sqrt(self.targets / np.where(held > 0, held, np.inf)) @ self.charges

    def starts(self) -> list[Start]:
        shares = [self._shares]
        if self._free and not self._convex:
            shares += [0.95 * row + 0.05 * self._shares for row in np.eye(len(self._shares))]
        signs = (-1.0 if self._rabi > 0 else 1.0) ** np.arange(len(self._shares))
        return [
            Start(tuple(signs * np.sqrt(row)), may_separate=not (self._convex or index))
            for index, row in enumerate(shares)
        ]

    def phase(self, overlaps: Array, separation: float, spinors: Array) -> str:
        if self._scalar:
            return "scalar"
        return "immiscible" if not self._convex and separation > _SEPARATED else "miscible"
