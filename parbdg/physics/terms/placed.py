"""What the terms share that may vary in space. Their symmetries are read off their values."""

from collections.abc import Sequence
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.case.formulas.places import scattered_points
from parbdg.grid.space import Space
from parbdg.physics.invariance import are_alike
from parbdg.physics.terms.base import TYPICAL_DENSITIES, DensityTerm, stretching_virial

T = TypeVar("T")


class PlacedTerm(DensityTerm, Generic[T]):
    """`T` is what it needs to know of each point of a grid."""

    def __init__(self, case: Case, name: str) -> None:
        self.name = name
        self.points = scattered_points(case.dimension, case.grid.half_width)
        self._sampled: WeakKeyDictionary[Space, T] = WeakKeyDictionary()

    def sample(self, coordinates: Sequence[Array]) -> T:
        """Raises an InputError where the term has no value."""
        raise NotImplementedError

    def on(self, space: Space) -> T:
        """Collective."""
        if space not in self._sampled:
            with space.team.together():
                self._sampled[space] = self.sample(space.coordinates)
        return self._sampled[space]

    def keeps(self, motion: Array) -> bool:
        return not self.varies or self.keeps_at(list(self.points), motion)

    def keeps_shift(self, axis: int) -> bool:
        if not self.varies:
            return True
        shifted = self.points.copy()
        shifted[axis] = np.roll(shifted[axis], 1)
        here, there = (self.landscape(list(x), TYPICAL_DENSITIES) for x in (self.points, shifted))
        return are_alike(here, there)

    def virial(self, space: Space, vector: Array, axis: int) -> float:
        return stretching_virial(self, space, vector, axis)
