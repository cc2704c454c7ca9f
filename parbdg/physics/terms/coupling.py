"""A user's coupling: Psi^H M Psi, with a Hermitian matrix M of formulas of position."""

from collections.abc import Iterator, Sequence

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.case import Case
from parbdg.case.formulas.coupling_matrix import CouplingMatrix
from parbdg.case.formulas.expression import ZERO
from parbdg.grid.space import Space
from parbdg.physics.terms.base import Term, real_forms
from parbdg.physics.terms.fields import Field
from parbdg.physics.terms.placed import PlacedTerm


def _unit_matrices(matrix: CouplingMatrix) -> Array:
    """Orthogonal Hermitian matrices, of which it is a real combination at every point."""
    units, identity = [], np.eye(matrix.size)
    for i, j in zip(*np.triu_indices(matrix.size), strict=True):
        entry, place = matrix.entries[i, j], np.outer(identity[i], identity[j])
        if entry == ZERO:
            continue
        units.append(place if i == j else place + place.T)
        if entry.is_complex and i != j:
            units.append(1j * (place - place.T))
    return np.array(units)


class Coupling(PlacedTerm[Array]):
    interacts, varies, breaks = False, True, frozenset({"dipole", "breathing"})

    def __init__(self, case: Case, name: str, matrix: CouplingMatrix) -> None:
        super().__init__(case, name)
        self.matrix, units = matrix, _unit_matrices(matrix)
        self.forms, self.is_real = real_forms(units), not np.iscomplexobj(units)
        self._duals = units.conj() / np.sum(np.abs(units) ** 2, axis=(1, 2), keepdims=True)

    def _coefficients(self, matrices: Array) -> Array:
        return np.tensordot(self._duals, matrices, 2).real.copy()

    def sample(self, coordinates: Sequence[Array]) -> Array:
        return self._coefficients(self.matrix.finite_at(coordinates))

    def potential(self, space: Space, n: Array) -> Array:
        return self.on(space)

    def landscape(self, coordinates: Sequence[Array]) -> Array:
        with np.errstate(all="ignore"):
            return self._coefficients(self.matrix.values(coordinates))

    def asymmetry(self, turns: Array) -> Array:
        values = np.nan_to_num(self.landscape(list(self.points)), posinf=0, neginf=0)
        values /= np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
        # These few rows span the same combinations of the forms as all the points do.
        combinations = np.linalg.qr(values.T, mode="r") / np.sqrt(values.shape[1])
        return flatten(np.tensordot(super().asymmetry(turns), combinations, (1, 1)))

    def around_gaussian(self, widths: Array) -> None:
        return None


def terms_of(case: Case) -> Iterator[Term]:
    for name in case.term_names("coupling"):
        matrix = case.coupling_matrix(name)
        if matrix.position_names:
            yield Coupling(case, name, matrix)
        else:
            yield Field(name, matrix.finite_at([np.zeros(())]))
