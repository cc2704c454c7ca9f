"""The Lee-Huang-Yang term: (2 / 5) lhy rho^(5/2), with a weighted sum rho of densities."""

from collections.abc import Iterator, Sequence

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case, Mixture
from parbdg.grid.space import Parity, Space
from parbdg.physics.terms.base import DensityTerm, Term, real_forms


class LeeHuangYang(DensityTerm):
    name = "lhy"
    breaks = frozenset({"breathing"})
    is_isotropic = sets_size = True

    def __init__(self, strength: float, weights: Sequence[float]) -> None:
        self.strength = strength
        self.forms = real_forms([np.diag(weights)])
        if min(weights) > 0:
            self.repulsion_power = 2.5

    def energy(self, space: Space, n: Array, potential: Array) -> Array:
        return 0.4 * n[0] * potential[0]

    def potential(self, space: Space, n: Array) -> Array:
        return self.strength * n * np.sqrt(n)

    def response(self, space: Space, n: Array, change: Array, parity: Parity) -> Array:
        return 1.5 * self.strength * np.sqrt(n) * change


def terms_of(case: Case) -> Iterator[Term]:
    model = case.model
    if model.lhy:
        weights = model.lhy_weights if isinstance(model, Mixture) else None
        yield LeeHuangYang(model.lhy, weights or [1.0] * model.components)
