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
        """To the lower envelope of the potential, which is flat inside the cloud."""
        return TrapBasis._of(hessian.space, parity, hessian.space.minima(_potential(hessian)))

    @staticmethod
    def of_bare_trap(hessian: Hessian, parity: Parity) -> "TrapBasis":
        """To the upper envelope, which lies along the edges of the box and misses the cloud."""
        fits = [-fit for fit in hessian.space.minima(-_potential(hessian))]
        return TrapBasis._of(hessian.space, parity, fits)

    @staticmethod
    def _of(space: Space, parity: Parity, fits: list[Array]) -> "TrapBasis":
        fits = [fit - fit.min() for fit in fits]
        levels, orbitals = [], []
        tasks = [
            partial(eigenbasis, axis, sign, fit[None])
            for axis, sign, fit in zip(space.axes, parity, fits, strict=True)
        ]
        for (values,), (vectors,) in space.team.decide_each(tasks):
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
        rest = replace(hessian, linear=hessian.beside_kinetic)
        if not pointwise:
            return replace(rest, matrix=0 * hessian.matrix, mirrored=[]).rough()
        fit = np.multiply.outer(hessian.mobility, self.fit(hessian.space))
        return replace(rest, matrix=hessian.matrix - fit).rough()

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

    def between(
        self, space: Space, field: Array, numbers: Array, mirror: int | None = None
    ) -> Array:
        """This rank's share of a field's matrix between some functions, given by their numbers.

        Those of the columns are taken in the `mirror` along an axis, if there is one.
        """
        places: list[Array] = []
        for axis in reversed(range(space.dimension)):
            orbitals, own = self.orbitals[axis], space.box[axis]
            images = lines.mirror(orbitals, -2) if axis == mirror else orbitals
            if space.dimension == 1:
                # No two functions share an orbital, so a table of all pairs would save nothing.
                return orbitals[own, numbers[0]].T * field @ images[own, numbers[0]]
            first, second, table = _pairs(numbers[axis].max() + 1, is_symmetric=axis != mirror)
            field = np.tensordot(orbitals[own, first] * images[own, second], field, (0, -1))
            places.insert(0, table[np.ix_(numbers[axis], numbers[axis])])
        return field[tuple(places)]


def _potential(hessian: Hessian) -> Array:
    """The lowest that any component feels, scaled to a unit mass."""
    masses = 1 / np.diag(hessian.mobility)
    return np.einsum("ii...,i->i...", hessian.matrix, masses).min(axis=0)


def _pairs(count: int, is_symmetric: bool) -> tuple[Array, Array, Array]:
    """The two numbers of each distinct pair of orbitals, and a table of each pair's place."""
    first, second = np.tril_indices(count, 0 if is_symmetric else count)
    table = np.empty((count, count), dtype=np.int32)
    table[second, first] = np.arange(len(first))
    table[first, second] = np.arange(len(first))
    return first, second, table
