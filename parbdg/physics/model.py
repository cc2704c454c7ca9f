"""A case's physics: its gas, its terms, and what follows from the list of them."""

from collections.abc import Callable, Collection, Sequence
from types import SimpleNamespace
from typing import cast

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.grid.space import Space
from parbdg.physics.gases import build_gas
from parbdg.physics.invariance import Motion, turn
from parbdg.physics.symmetries import Generator, algebra, generators
from parbdg.physics.terms import all_terms
from parbdg.physics.terms.base import (
    CONTACT_POWER,
    DensityTerm,
    LinearTerm,
    NonLocalTerm,
    Term,
    critical_power,
)
from parbdg.physics.terms.fields import Field
from parbdg.physics.terms.trap import Trap

# Pointwise terms ask nothing of the grid.
_NOWHERE = cast(Space, SimpleNamespace(even=()))
# Chemical potentials agree to this share of their size.
_MU_ROUNDING = 2e-12


class Model:
    """`potential` gives V on a space. With `windings` the terms are those in (r, z)."""

    def __init__(
        self,
        case: Case,
        potential: Callable[[Space], Array] | None = None,
        windings: Array | None = None,
    ) -> None:
        self.terms: list[Term] = [*all_terms(case), *([Trap(case, potential)] if potential else [])]
        if windings is not None:
            self.terms = [part for term in self.terms for part in term.on_axis(windings) or ()]
        self.components = case.model.components
        self.masses = np.array(case.model.masses)
        self.dimension = case.dimension
        self.gas = build_gas(case, any(term.separates for term in self.terms))
        self._interactions = [t for t in self.terms if isinstance(t, DensityTerm) and t.interacts]
        self._algebras: dict[tuple[Term, ...], Array] = {}
        self.breaks = frozenset().union(*(term.breaks for term in self.terms))
        self.attractive = self.gas.attractive or any(term.attracts for term in self.terms)
        self.may_collapse = self._may_collapse()
        outgrows_kinetic = self._collapse_power >= critical_power(case.dimension)
        self.may_implode = self.may_collapse and outgrows_kinetic
        """Whether even the kinetic energy cannot stop that, as it stops a contact term in 1D."""
        self.is_real = all(term.is_real for term in self.terms)
        self.flows = any(isinstance(term, LinearTerm) and not term.is_real for term in self.terms)
        """Whether a term is odd in the momentum."""
        self.seeding = [term for term in self.terms if term.has_seeds]
        self.makes_vortices = any(term.makes_vortices for term in self.terms)
        self.pointwise = all(term.pointwise for term in self._interactions)
        self.non_local = [term for term in self.terms if isinstance(term, NonLocalTerm)]
        self.is_thomas_fermi = not any(term.sets_size for term in self.terms)
        """Whether the contact terms alone tell the size of the cloud."""
        self.varying = [term for term in self.terms if term.varies]
        """The terms that depend on the position, beside V."""
        self.unbound_axes = self._unbound_axes(case)
        """The axes along which a droplet has to hold itself."""
        self._check_confinement(case)

    @property
    def _collapse_power(self) -> float:
        contact = CONTACT_POWER if self.gas.attractive else 0.0
        return max(contact, *(term.collapse_power for term in self.terms))

    def _may_collapse(self) -> bool:
        repulsion_power = max(term.repulsion_power for term in self.terms)
        return self._collapse_power > 0 and self._collapse_power >= repulsion_power

    def _check_confinement(self, case: Case) -> None:
        if case.terms and case.is_harmonic and not self.pointwise:
            case.check_confined("grid.periodic", self.unbound_axes.tolist())

    def _unbound_axes(self, case: Case) -> Array:
        is_stopped = self._collapse_power > 0 and not self.may_collapse
        holds_itself = is_stopped or any(term.binds for term in self.terms)
        if not (holds_itself and case.is_harmonic):
            return np.zeros(case.dimension, bool)
        return np.equal(case.trap.gamma, 0) & np.logical_not(case.grid.periodic)

    def keeps(self, motion: Array) -> bool:
        """Whether the terms keep an orthogonal map of the axes. V is not asked."""
        return all(term.keeps(motion) for term in self.terms)

    def is_axial(self, windings: Array) -> bool:
        """Whether the terms can be solved in (r, z), with these windings. V is not asked."""
        if self.dimension == 1 or self.upset_by((0, 1)):
            return False
        return all(term.on_axis(windings) for term in self.terms)

    def upset_by(self, motion: Motion) -> list[Term]:
        """The terms that a translation or a rotation changes. V is not asked."""
        if len(motion) == 1:
            return [term for term in self.terms if not term.keeps_shift(motion[0])]
        return [term for term in self.terms if not term.keeps(turn(self.dimension, motion))]

    def landscape(self, coordinates: Sequence[Array], density: float) -> Array:
        """Of all the terms that vary, in a gas of this density. Its shape is (rows, *points)."""
        rows = np.concatenate([term.landscape(coordinates, [density]) for term in self.varying])
        return np.where(np.isfinite(rows), rows, 0)

    @property
    def centrifugal(self) -> Array:
        """What the terms take off the square of each axis's trap frequency."""
        return np.sum([term.centrifugal(self.dimension) for term in self.terms], axis=0)

    @property
    def levels(self) -> Array:
        """The matrix of the uniform fields."""
        fields = (term.matrix for term in self.terms if isinstance(term, Field))
        return sum(fields, np.zeros((self.components, self.components)))

    def coupling(self, spinor: Array) -> float:
        """The beta of a scalar gas that has the contact energy of this unit spinor."""
        local = (term for term in self._interactions if term.pointwise and not term.varies)
        densities = [(term, term.densities(spinor[:, None])) for term in local]
        energies = (t.energy(_NOWHERE, n, t.potential(_NOWHERE, n))[0] for t, n in densities)
        return 2 * float(sum(energies))

    def generators(self, mu: Array, scale: float, idle: Collection[Term] = ()) -> list[Generator]:
        """The continuous symmetries, without the `idle` terms. Some may leave a state unchanged."""
        terms = tuple(t for t in self.terms if not isinstance(t, Field) and t not in idle)
        if terms not in self._algebras:
            self._algebras[terms] = algebra(terms, self.components)
        levels = self.levels - np.diag(mu - mu[0])
        phases = [Generator(0 * np.diag(row), np.diag(row)) for row in self.gas.charges]
        zero = _MU_ROUNDING * (scale + abs(mu).max())
        return [*phases, *generators(self._algebras[terms], levels, zero)]
