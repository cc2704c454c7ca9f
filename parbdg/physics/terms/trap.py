"""V times the density. Its symmetries in space are read off its values."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from parbdg.arrays import Array, tiled
from parbdg.case import Case, is_formula
from parbdg.grid.space import Space
from parbdg.physics.terms.base import DensityTerm, real_forms


def harmonic(space: Space, gamma: Sequence[float]) -> Array:
    return reduce(np.add, [(g * x) ** 2 / 2 for g, x in zip(gamma, space.coordinates, strict=True)])


class Trap(DensityTerm):
    name, interacts = "potential", False

    def __init__(self, case: Case, sample: Callable[[Space], Array]) -> None:
        """`sample` gives one V for all components, or one for each."""
        self.gamma, self.sample, self.harmonic = case.trap.gamma, sample, case.trap.harmonic
        identity = np.eye(case.model.components)
        self._own = case.trap.component_potentials
        self.forms = real_forms(map(np.diag, identity) if self._own else [identity])
        self.breaks = frozenset(("dipole", "breathing") if self._own else ())

    def keeps(self, motion: Array) -> bool:
        """V may be an array, so the caller compares its values on the grid."""
        return True

    def asymmetry(self, turns: Array) -> Array:
        changes = super().asymmetry(turns)
        own = self._own or [None]
        # Components that are given the same potential may mix.
        return np.tensordot(
            changes, [[a is b or (is_formula(a) and a == b) for a in own] for b in own], (1, 0)
        )

    def potential(self, space: Space, n: Array) -> Array:
        return self.sample(space).reshape(n.shape)

    def virial(self, space: Space, vector: Array, axis: int) -> float:
        virial = -np.vdot(vector, (self.gamma[axis] * space.coordinates[axis]) ** 2 * vector)
        if not self.harmonic:
            added = tiled(self.sample(space), len(vector)) - harmonic(space, self.gamma)
            virial += np.vdot(added * vector, space.stretched(vector, axis))
        return float(virial)
