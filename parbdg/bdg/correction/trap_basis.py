"""The eigenfunctions of a separable fit to the trap, in which H+ and H- are nearly diagonal."""

from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from parbdg.arrays import Array, spread
from parbdg.grid import axis as lines
from parbdg.grid.axis import LineMap
from parbdg.grid.space import Axes, Parity, Space
from parbdg.physics.hessian import Hessian
from parbdg.physics.preconditioner import eigenbasis

# Single precision cannot bear walls of more than this many times the largest kinetic energy.
HIGHEST_WALL = 30.0


@dataclass(frozen=True)
class TrapBasis:
    """For each axis the levels, ascending, and the orbitals as columns. A level may be inf."""

    axes: Axes
    levels: list[Array]
    orbitals: list[Array]
    fits: list[Array]

    @staticmethod
    def bears_walls(hessian: Hessian) -> bool:
        space = hessian.space
        highest = space.team.max(np.abs(hessian.matrix).max(initial=0))
        return bool(highest < HIGHEST_WALL * space.largest_kinetic_energy)

    @staticmethod
    def fitted_to(hessian: Hessian, parity: Parity) -> "TrapBasis":
        """To the lower envelope of the components' potentials."""
        space, masses = hessian.space, 1 / np.diag(hessian.mobility)
        fits = space.minima(np.einsum("ii...,i->i...", hessian.matrix, masses).min(axis=0))
        fits = [fit - fit.min() for fit in fits]
        levels, orbitals = [], []
        for axis, sign, fit in zip(space.axes, parity, fits, strict=True):
            (values,), (vectors,) = space.team.decide(partial(eigenbasis, axis, sign, fit[None]))
            order = np.argsort(values)
            levels.append(values[order])
            orbitals.append(np.ascontiguousarray(vectors[:, order]))
        return TrapBasis(space.axes, levels, orbitals, fits)

    def fit(self, space: Space) -> Array:
        parts = enumerate(zip(self.fits, space.box, strict=True))
        return reduce(
            np.add, [spread(fit[part], axis, space.dimension) for axis, (fit, part) in parts]
        )

    def rest(self, hessian: Hessian, pointwise: bool = True) -> Hessian:
        """What is not diagonal in this basis, in single precision."""
        matrix = 0 * hessian.matrix
        if pointwise:
            matrix = hessian.matrix - np.multiply.outer(hessian.mobility, self.fit(hessian.space))
        linear = [(term, forms) for term, forms in hessian.linear if term.name != "kinetic"]
        return replace(hessian, matrix=matrix, linear=linear).rough()

    @cached_property
    def _maps(self) -> list[list[LineMap]]:
        return [[lines.matrix(m) for m in (o.T, o, o.T**2)] for o in self.orbitals]

    def coefficients(self, space: Space, fields: Array) -> Array:
        """In the layout of a spectrum."""
        return space.forward([maps[0] for maps in self._maps], fields)

    def fields(self, space: Space, coefficients: Array) -> Array:
        return space.backward([maps[1] for maps in self._maps], coefficients)

    def means(self, space: Space, fields: Array) -> Array:
        """In each function of the basis."""
        return space.forward([maps[2] for maps in self._maps], fields)

    def between(self, space: Space, field: Array, numbers: Array) -> Array:
        """This rank's share of a field's matrix between some functions, given by their numbers."""
        if space.dimension == 1:
            # No two functions share an orbital, so a table of all pairs would save nothing.
            orbitals = self.orbitals[0][space.box[0]][:, numbers[0]]
            return orbitals.T * field @ orbitals
        places: list[Array] = []
        for axis in reversed(range(space.dimension)):
            count = numbers[axis].max() + 1
            orbitals, (first, second) = self.orbitals[axis][space.box[axis]], np.tril_indices(count)
            field = np.tensordot(orbitals[:, first] * orbitals[:, second], field, (0, -1))
            table = np.empty((count, count), dtype=np.int32)
            table[first, second] = table[second, first] = np.arange(len(first))
            places.insert(0, table[np.ix_(numbers[axis], numbers[axis])])
        return field[tuple(places)]
