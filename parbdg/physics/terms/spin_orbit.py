"""Spin-orbit coupling: the sum over the axes of p_a (row_a . F)."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array, as_complex, as_rows, mix
from parbdg.case import Case
from parbdg.grid.space import Parity, Space
from parbdg.physics.spin import spin_matrices
from parbdg.physics.terms.base import LinearTerm, Term, real_forms

# A spread of momenta, and a mean one, over the cloud's size. Its own momenta are about 1.
_STRIPED, _MOVING = 2.5, 0.5


class SpinOrbit(LinearTerm):
    name, breaks, is_real = "spin_orbit", frozenset({"dipole", "breathing"}), False

    def __init__(self, rows: Array, components: int) -> None:
        self.rows, self.axes = rows, np.flatnonzero(rows.any(axis=1)).tolist()
        self.matrices = np.tensordot(rows[self.axes], spin_matrices(components), 1)
        self.forms = real_forms(-1j * self.matrices)

    def derivatives(self, space: Space, fields: Array, parity: Parity) -> list[Array]:
        return [space.derivative(fields, axis, parity) for axis in self.axes]

    def drift_speed(self, axis: int) -> float:
        spin = (len(self.matrices[0]) - 1) / 2
        return spin * float(np.linalg.norm(self.rows[axis]))

    def keeps(self, motion: Array) -> bool:
        return np.allclose(motion @ self.rows, self.rows, 0, 1e-14)

    def current(self, vector: Array, axis: int) -> Array | float:
        if axis not in self.axes:
            return 0.0
        (form,) = real_forms([self.matrices[self.axes.index(axis)]])
        return np.sum(vector * mix(form, vector), axis=0)

    def phase(self, space: Space, vector: Array, sizes: Array) -> str:
        turned = as_rows(1j * as_complex(vector, len(vector) // 2))
        slopes = self.derivatives(space, vector, space.even)
        means = np.array([space.dot(turned, slope) for slope in slopes]) * sizes[self.axes]
        squares = np.array([space.dot(slope, slope) for slope in slopes]) * sizes[self.axes] ** 2
        if np.max(squares - means**2) > _STRIPED**2:
            return "stripe"
        return "plane-wave" if np.abs(means).max() > _MOVING else "zero-momentum"


def terms_of(case: Case) -> Iterator[Term]:
    if case.model.spin_orbit is not None:
        yield SpinOrbit(np.array(case.model.spin_orbit), case.model.components)
