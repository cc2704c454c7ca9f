"""Potentials that excite modes: the named ones, and the formulas of solver.probe."""

from itertools import product
from math import prod

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array, as_complex, as_rows
from parbdg.case import Case
from parbdg.case.formulas.formula import Formula
from parbdg.case.potential import from_formula
from parbdg.case.tables.wanted import NAMED_PROBES, PROBE
from parbdg.errors import InputError
from parbdg.grid.space import Parity, Space
from parbdg.physics.hessian import Hessian

# An f-sum below this share of the probe's squared size is rounding.
_NO_RESPONSE = 1e-12


def named_probes(confined: Array) -> dict[str, tuple[Array, Array]]:
    """Each probe's coefficients of x_i and of x_i^2. A periodic axis has none."""
    zero = np.zeros(len(confined))
    count = int(confined.sum())
    probes = {
        f"dipole_{AXIS_NAMES[axis]}": (np.eye(len(zero))[axis], zero)
        for axis in np.flatnonzero(confined)
    }
    if count:
        probes["breathing"] = (zero, confined.astype(float))
    if count > 1:
        shape = zero.copy()
        shape[confined] = (1, -1) if count == 2 else (-1, -1, 2)
        probes["quadrupole"] = (zero, shape)
    return probes


class Probes:
    """Those that a case asks for, by their names under /response."""

    def __init__(self, case: Case, confined: Array) -> None:
        self.case = case
        known = named_probes(confined)
        self.shapes: dict[str, Formula | tuple[Array, Array]] = {}
        for wish in (text for text in case.solver.probe or () if text in NAMED_PROBES):
            if not (found := {n: shape for n, shape in known.items() if n.startswith(wish)}):
                raise InputError(
                    f"{PROBE} is {wish}, but the cloud fills a periodic axis, where that probe "
                    "would jump. Give a periodic formula, such as a cosine"
                )
            self.shapes |= found
        for number, formula in enumerate(case.solver.formulas(), 1):
            self.shapes["probe" if number == 1 else f"probe_{number}"] = formula
        self.sums: dict[Parity, Array] = {}
        """Each parity's part of each f-sum rule."""

    def _at(self, places: list[Array], shape: tuple[int, ...]) -> Array:
        values = np.empty((len(self.shapes), *shape))
        for row, probe in enumerate(self.shapes.values()):
            if isinstance(probe, Formula):
                values[row] = from_formula(self.case, probe, places)
            else:
                values[row] = sum(a * x + b * x**2 for a, b, x in zip(*probe, places, strict=True))
        if not np.isfinite(values).all():
            raise InputError(f"{PROBE} is not finite everywhere on the grid")
        return values

    def on(self, space: Space, parity: Parity) -> Array:
        """Each probe's part of this parity."""
        images = [
            [(1.0, x)] if not sign else [(0.5, x), (0.5 * sign, x - 2 * odd)]
            for x, odd, sign in zip(space.coordinates, space.odd_coordinates, parity, strict=True)
        ]
        total = np.zeros((len(self.shapes), *space.shape))
        with space.team.together():
            for weights, places in (zip(*choice, strict=True) for choice in product(*images)):
                total += prod(weights) * self._at(list(places), space.shape)
        return total

    def weigh(self, hessian: Hessian, vector: Array, parities: set[Parity]) -> None:
        """The energy that each probe costs as a phase, from the Hessian that acts on phases."""
        space, components = hessian.space, self.case.model.components
        turned = (
            as_rows(1j * as_complex(vector, components)) if len(vector) > components else vector
        )
        for parity in sorted(parities):
            kicks = self.on(space, parity)[:, None] * turned
            self.sums[parity] = np.array(
                [space.dot(k, hessian.apply(k, parity)) for k in kicks[:, None]]
            )
        largest = np.abs(kicks).max(axis=0)
        if not np.all(self.whole > _NO_RESPONSE * space.dot(largest, largest)):
            raise InputError(f"{PROBE} is constant over the cloud, so it excites nothing")

    @property
    def whole(self) -> Array:
        return np.sum([np.zeros(len(self.shapes)), *self.sums.values()], axis=0)
