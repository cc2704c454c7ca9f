"""V times the density. Its symmetries in space are read off its values."""

from collections.abc import Callable

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.grid.space import Space
from parbdg.physics.terms.base import DensityTerm, real_forms, stretched


class Trap(DensityTerm):
    name, interacts = "potential", False

    def __init__(self, case: Case, sample: Callable[[Space], Array]) -> None:
        self.gamma, self.sample, self.harmonic = (
            case.trap.gamma,
            sample,
            case.trap.potential is None,
        )
        self.forms = real_forms([np.eye(case.model.components)])

    def potential(self, space: Space, n: Array) -> Array:
        return self.sample(space).reshape(n.shape)

    def virial(self, space: Space, vector: Array, axis: int) -> float:
        parabolas = [(g * x) ** 2 / 2 for g, x in zip(self.gamma, space.coordinates, strict=True)]
        virial = -2 * np.vdot(vector, parabolas[axis] * vector)
        if not self.harmonic:
            added = self.sample(space) - sum(parabolas)
            virial += np.vdot(added * vector, stretched(space, vector, axis))
        return float(virial)
