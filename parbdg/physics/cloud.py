"""A smooth cloud, onto which the terms put their seeds."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from parbdg.arrays import Array
from parbdg.grid.space import Space

# A seed has this amplitude in every component at least, so that the constraints can be met.
TRACE = 1e-3


@dataclass(frozen=True)
class Cloud:
    space: Space
    vector: Array
    """Real, and times the root of the weights."""
    masses: Array
    populations: Array
    healing_length: float
    levels: Array
    """The matrix of the uniform fields."""
    filled_axes: Array
    """Those along which nothing but the periodic box bounds the cloud."""

    @property
    def profile(self) -> Array:
        """The root of the total density, times that of the weights."""
        return np.sqrt(np.sum(self.vector**2, axis=0))

    def periodic(self, wavenumbers: Array, axis: int) -> Array:
        """The nearest that have the period of the box."""
        lowest = np.pi / self.space.axes[axis].half_width
        return np.rint(wavenumbers / lowest) * lowest

    def simple_spinors(self, phases: tuple[complex, ...]) -> Iterator[Array]:
        """Each component alone, and each two with these relative phases."""
        units = np.eye(len(self.vector))
        yield from units + TRACE
        for first, second in combinations(units, 2):
            yield from (first + phase * second + TRACE for phase in phases)
