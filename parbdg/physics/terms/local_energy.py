"""A user's local energy: a formula of the densities and the position."""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.case import Case
from parbdg.case.formulas.algebra import combined, substituted
from parbdg.case.formulas.energy_density import EnergyDensity, energy_density
from parbdg.case.formulas.expression import ZERO, constant
from parbdg.grid.space import Parity, Space
from parbdg.physics.terms.base import TYPICAL_DENSITIES, Term, critical_power, real_forms
from parbdg.physics.terms.contact import contact_matrix
from parbdg.physics.terms.placed import PlacedTerm

# The densities at which the formula's curvature is looked at.
_DENSITIES = np.geomspace(1e-10, 1e6, 65)
# Between these its power is read off.
_DENSE, _DENSER = 1e8, 1e10
# It is tried at so many places, each with another composition.
_TRIALS = 96
# A curvature this far below 0, as a share of the largest entry, is no rounding error.
_NEGATIVE = 1e-12


class LocalEnergy(PlacedTerm[dict[str, Any]]):
    sets_size = True

    def __init__(self, case: Case, name: str, formula: EnergyDensity) -> None:
        super().__init__(case, name)
        self.case = case
        self.formula = formula
        identity = np.eye(case.model.components)
        self.forms = real_forms(map(np.diag, identity) if len(formula.names) > 1 else [identity])
        self.interacts = not formula.is_linear
        self.varies = bool(formula.position_names)
        self.breaks = frozenset(("dipole", "breathing") if self.varies else ("breathing",))
        self._trial_places = formula.at(list(self.points[:, :_TRIALS]))
        shares = np.random.default_rng(0).dirichlet(np.ones(len(self.forms)), _TRIALS).T
        shares[:, : len(shares)] = np.eye(len(shares))
        self._trial_shares = shares
        self._read_powers()
        if not self.varies:
            self.far_potential = formula.slopes(np.zeros((len(self.forms), 1)), {})[:, 0]

    def _read_powers(self) -> None:
        dense, denser = (
            self.formula.value(n * self._trial_shares, self._trial_places)
            for n in (_DENSE, _DENSER)
        )
        with np.errstate(all="ignore"):
            powers = np.log(np.abs(denser / dense)) / np.log(_DENSER / _DENSE)
        powers = np.where(np.isinf(denser), np.inf, np.nan_to_num(powers).round(2))
        pull = powers[denser < 0].max(initial=0)
        if pull >= critical_power(self.case.dimension):
            self.collapse_power = float(pull)
        if np.all(denser > 0):
            self.repulsion_power = float(powers.min())

    def trial_curvatures(self) -> Array:
        """Matrices between the components, or 1 x 1 for all alike, after an axis of trials."""
        n = self._trial_shares[:, None] * _DENSITIES[:, None]
        return flatten(self.formula.curvatures(n, self._trial_places), 2).T

    def sample(self, coordinates: Sequence[Array]) -> dict[str, Any]:
        self.formula.check_finite(coordinates)
        return self.formula.at(coordinates)

    def _fixed(self, space: Space) -> dict[str, Any]:
        return self.on(space) if self.varies else {}

    def energy(self, space: Space, n: Array, potential: Array) -> Array:
        return self.formula.value(n, self._fixed(space))

    def potential(self, space: Space, n: Array) -> Array:
        return self.formula.slopes(n, self._fixed(space))

    def response(self, space: Space, n: Array, change: Array, parity: Parity) -> Array:
        curvatures = self.formula.curvatures(n, self._fixed(space))
        return np.einsum("ab...,br...->ar...", curvatures, change)

    def landscape(self, coordinates: Sequence[Array], densities: Sequence[float]) -> Array:
        fixed = self.formula.at(coordinates)
        everywhere = np.ones(np.broadcast_shapes(*map(np.shape, coordinates)))
        shares = np.multiply.outer(self._trial_shares[:, -1], everywhere)
        return np.concatenate([self.formula.slopes(n * shares, fixed) for n in densities])

    def asymmetry(self, turns: Array) -> Array:
        points = self.points if self.varies else self.points[:, :_TRIALS]
        random = np.random.default_rng(0)
        spinors = random.standard_normal((len(turns[0]), points.shape[1]))
        spinors *= np.sqrt(random.choice(TYPICAL_DENSITIES, points.shape[1]))
        slopes = self.formula.slopes(self.densities(spinors), self.formula.at(list(points)))
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(slopes / np.abs(slopes).max(axis=0))
        spinors /= np.linalg.norm(spinors, axis=0)
        return np.einsum("ax,aix,tix->tx", slopes, self.forms @ spinors, turns @ spinors)

    def around_gaussian(self, widths: Array) -> Term | None:
        return self._at_centre if self.interacts else None

    @cached_property
    def _at_centre(self) -> "LocalEnergy | None":
        """Without the energy of empty space, which would grow with a Gaussian's box.

        None if the formula has no value at the centre.
        """
        formula = self.formula
        at_centre = substituted(formula.expression, dict.fromkeys(formula.position_names, ZERO))
        centred = energy_density(formula.key, at_centre, self.case.model.components)
        empty = centred.value(np.zeros((len(centred.names), 1)), {}).item()
        if not np.isfinite(empty):
            return None
        filled = combined("-", at_centre, constant(empty))
        return LocalEnergy(
            self.case, self.name, energy_density(formula.key, filled, self.case.model.components)
        )


def terms_of(case: Case) -> Iterator[Term]:
    terms = [LocalEnergy(case, n, case.energy_density(n)) for n in case.term_names("energy")]
    if not terms:
        return
    # One term may make up for another, so it is their sum that is convex or not.
    total = contact_matrix(case) + reduce(np.add, [term.trial_curvatures() for term in terms])
    total = total[np.isfinite(total).all(axis=(1, 2))]
    concave = np.linalg.eigvalsh(total)[:, 0] < -_NEGATIVE * np.abs(total).max(axis=(1, 2))
    for term in terms:
        if term.interacts:
            term.attracts = term.binds = bool(np.any(total[concave] < 0))
            term.separates = len(term.forms) > 1 and bool(np.any(np.triu(total[concave], 1) > 0))
        yield term
