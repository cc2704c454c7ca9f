"""The Lee-Huang-Yang correction: (2 / 5) lhy rho^(5/2)."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.grid.space import Parity, Space
from parbdg.physics.terms.base import DensityTerm, Term, real_forms


class LeeHuangYang(DensityTerm):
    name, breaks = "lhy", frozenset({"breathing"})
    is_isotropic, sets_size, repulsion_power = True, True, 2.5

    def __init__(self, strength: float, components: int) -> None:
        self.strength, self.forms = strength, real_forms([np.eye(components)])

    def energy(self, space: Space, n: Array, potential: Array) -> Array:
        return 0.4 * n[0] * potential[0]

    def potential(self, space: Space, n: Array) -> Array:
        return self.strength * n * np.sqrt(n)

    def response(self, space: Space, n: Array, change: Array, parity: Parity) -> Array:
        return 1.5 * self.strength * np.sqrt(n) * change


def terms_of(case: Case) -> Iterator[Term]:
    if case.model.lhy:
        yield LeeHuangYang(case.model.lhy, case.model.components)
