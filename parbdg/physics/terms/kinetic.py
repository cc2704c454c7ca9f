"""k^2 / (2 m), with a mass for each component."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.grid.space import Parity, Space
from parbdg.physics.terms.base import LinearTerm, Term, real_forms


class Kinetic(LinearTerm):
    name, is_isotropic = "kinetic", True

    def __init__(self, masses: Array) -> None:
        self.forms = real_forms([np.diag(1 / masses)])
        self.breaks = frozenset(("dipole", "breathing") if np.any(masses != 1) else ())

    def derivatives(self, space: Space, fields: Array, parity: Parity) -> list[Array]:
        return [space.kinetic(fields, parity)]

    def virial(self, space: Space, vector: Array, axis: int) -> float:
        image = space.kinetic_along(vector, axis)
        return 2 * float(np.diag(self.forms[0])[: len(vector)] @ list(map(np.vdot, vector, image)))


def terms_of(case: Case) -> Iterator[Term]:
    yield Kinetic(np.array(case.model.masses))
