"""Spin-orbit coupling: the sum over the axes of p_a (row_a . F)."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.grid.space import Parity, Space
from parbdg.physics.spin import spin_matrices
from parbdg.physics.terms.base import LinearTerm, Term, real_forms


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


def terms_of(case: Case) -> Iterator[Term]:
    if case.model.spin_orbit is not None:
        yield SpinOrbit(np.array(case.model.spin_orbit), case.model.components)
