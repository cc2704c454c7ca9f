"""What is known of one mode, beside its fields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.symmetry.sectors import Permutation
from parbdg.grid.axis import EVEN, ODD
from parbdg.grid.space import Parity, Space


@dataclass(frozen=True)
class Entry:
    """One mode. The arrays from `parity` to `roughness` have a value for each axis."""

    sector: int
    row: int
    omega: float
    residual: float
    doubt: float
    stiffness: float
    branch_weights: Array
    angular_momentum: int
    depletion: float
    parity: Array
    first_moments: Array
    """Of the density fluctuation."""
    second_moments: Array
    tails: Array
    edges: Array
    roughness: Array
    overlaps: Array
    """Of the density fluctuation with each of solver.probe."""
    order: Permutation = ()
    growth_rate: float = 0.0
    krein: int = 1
    l_z: float = np.nan

    @property
    def modulus(self) -> float:
        return float(np.hypot(self.omega, self.growth_rate))

    def transposed(self, order: Permutation) -> "Entry":
        names = ("parity", "first_moments", "second_moments", "tails", "edges", "roughness")
        return replace(self, order=order, **{n: getattr(self, n)[list(order)] for n in names})


def column(entries: Sequence[Entry], name: str, *shape: int) -> Array:
    return np.array([getattr(entry, name) for entry in entries]).reshape(len(entries), *shape)


def moments(space: Space, parity: Parity, fluctuation: Array) -> Array:
    """This rank's share of the first moments of a density, and then of the second."""
    odd_axes = [axis for axis, sign in enumerate(parity) if sign == ODD]
    # A moment vanishes unless its integrand is even along every folded axis.
    first = [
        np.sum(fluctuation * x) * (odd_axes == [axis] or (not odd_axes and parity[axis] != EVEN))
        for axis, x in enumerate(space.odd_coordinates)
    ]
    return np.array(
        first + [np.sum(fluctuation * x**2) * (not odd_axes) for x in space.coordinates]
    )
