"""A rotating frame: -rotation L_z."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.grid.space import Parity, Space
from parbdg.physics.terms.base import LinearTerm, Term, real_forms


class Rotation(LinearTerm):
    name, breaks, is_real = "rotation", frozenset({"dipole"}), False
    makes_vortices = True

    def __init__(self, frequency: float, components: int) -> None:
        self.forms = real_forms([1j * frequency * np.eye(components)])

    def derivatives(self, space: Space, fields: Array, parity: Parity) -> list[Array]:
        return [space.rotation(fields, (0, 1), parity)]

    def keeps(self, motion: Array) -> bool:
        return bool(np.isclose(np.linalg.det(motion[:2, :2]), 1))

    def keeps_shift(self, axis: int) -> bool:
        return axis == 2


def terms_of(case: Case) -> Iterator[Term]:
    if case.trap.rotation:
        yield Rotation(case.trap.rotation, case.model.components)
