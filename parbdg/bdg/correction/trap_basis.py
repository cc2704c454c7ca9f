"""The eigenfunctions of a separable fit to the trap, in which H+ and H- are nearly diagonal."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from parbdg.arrays import Array, sum_over_axes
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
        space = hessian.space
        masses = 1 / np.diag(hessian.mobility)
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
        """The fitted potential on this rank's points."""
        lines_of_fit = [fit[part] for fit, part in zip(self.fits, space.box, strict=True)]
        return sum_over_axes(lines_of_fit)

    def rest(self, hessian: Hessian, pointwise: bool = True) -> Hessian:
        """What is not diagonal in this basis, in single precision."""
        matrix = 0 * hessian.matrix
        if pointwise:
            matrix = hessian.matrix - np.multiply.outer(hessian.mobility, self.fit(hessian.space))
        return replace(hessian, matrix=matrix, linear=hessian.beside_kinetic).rough()

    @cached_property
    def _to_coefficients(self) -> list[LineMap]:
        return [lines.matrix(orbitals.T) for orbitals in self.orbitals]

    @cached_property
    def _to_fields(self) -> list[LineMap]:
        return [lines.matrix(orbitals) for orbitals in self.orbitals]

    def coefficients(self, space: Space, fields: Array) -> Array:
        """In the layout of a spectrum."""
        return space.forward(self._to_coefficients, fields)

    def fields(self, space: Space, coefficients: Array) -> Array:
        return space.backward(self._to_fields, coefficients)

    def means(self, space: Space, fields: Array) -> Array:
        """The fields' mean in each function of the basis."""
        return space.forward([lines.matrix(orbitals.T**2) for orbitals in self.orbitals], fields)

    def between(self, space: Space, field: Array, numbers: Array) -> Array:
        """This rank's share of a field's matrix between some functions, given by their numbers."""
        if space.dimension == 1:
            # No two functions share an orbital, so a table of all pairs would save nothing.
            orbitals = self.orbitals[0][space.box[0]][:, numbers[0]]
            return orbitals.T * field @ orbitals
        places: list[Array] = []
        for axis in reversed(range(space.dimension)):
            count = numbers[axis].max() + 1
            orbitals = self.orbitals[axis][space.box[axis]]
            first, second = np.tril_indices(count)
            field = np.tensordot(orbitals[:, first] * orbitals[:, second], field, (0, -1))
            table = np.empty((count, count), dtype=np.int32)
            table[first, second] = table[second, first] = np.arange(len(first))
            places.insert(0, table[np.ix_(numbers[axis], numbers[axis])])
        return field[tuple(places)]
