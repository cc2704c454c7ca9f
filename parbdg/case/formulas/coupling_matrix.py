"""A Hermitian matrix of formulas of position."""

from collections.abc import Sequence
from math import isqrt

import numpy as np

from parbdg.arrays import Array
from parbdg.case.formulas.expression import Evaluator, Expression
from parbdg.case.formulas.formula import POSITION_NAMES
from parbdg.case.formulas.places import place_of, vector_variables
from parbdg.errors import InputError

# An entry and the conjugate of its mirror image may differ by this much, or by this share.
_ROUNDING = 1e-10


class CouplingMatrix:
    def __init__(self, key: str, entries: Sequence[Expression]) -> None:
        """`entries` go row by row."""
        self.key, self.size, self._evaluator = key, isqrt(len(entries)), Evaluator(entries)
        self.position_names = frozenset().union(*(entry.variables for entry in entries))
        self.entries = np.array(entries).reshape(self.size, self.size)

    def values(self, coordinates: Sequence[Array]) -> Array:
        """Of the shape (size, size, *points)."""
        shape = np.broadcast_shapes(*map(np.shape, coordinates))
        position = vector_variables(POSITION_NAMES, coordinates, self.position_names)
        entries = [np.broadcast_to(value, shape) for value in self._evaluator(position)]
        return np.reshape(entries, (self.size, self.size, *shape))

    def hermitian_at(self, coordinates: Sequence[Array]) -> Array:
        """The values, checked wherever they are finite."""
        matrix = self.values(coordinates)
        adjoint = matrix.swapaxes(0, 1).conj()
        differs = np.isfinite(matrix) & np.isfinite(adjoint)
        differs &= ~np.isclose(matrix, adjoint, _ROUNDING, _ROUNDING)
        if differs.any():
            i, j, *index = np.argwhere(differs)[0]
            fault = f"row {i + 1}, column {j + 1} is {matrix[i, j, *index]:g}"
            if i == j:
                fault += ", which is not real"
            else:
                fault += f" and row {j + 1}, column {i + 1} is {matrix[j, i, *index]:g}"
            if self.position_names:
                fault = f"at {place_of(differs[i, j], coordinates)}, {fault}"
            raise InputError(f"{self.key} must be Hermitian, but {fault}")
        return matrix

    def finite_at(self, coordinates: Sequence[Array]) -> Array:
        matrix = self.hermitian_at(coordinates)
        if not np.isfinite(matrix).all():
            place = place_of(~np.isfinite(matrix), coordinates)
            raise InputError(f"{self.key} is not finite at {place}")
        return matrix
