"""A case's physics: its gas, its terms, and what follows from the list of them."""

from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace
from typing import cast

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.grid.space import Space
from parbdg.physics.gases import build_gas
from parbdg.physics.symmetries import Generator, algebra, generators
from parbdg.physics.terms import all_terms
from parbdg.physics.terms.base import DensityTerm, Term
from parbdg.physics.terms.fields import Field
from parbdg.physics.terms.trap import Trap

# Pointwise terms ask nothing of the grid.
_NOWHERE = cast(Space, SimpleNamespace(even=()))
# Chemical potentials agree to this share of their size.
_MU_ROUNDING = 2e-12


class Model:
    """`potential` gives V on a space."""

    def __init__(self, case: Case, potential: Callable[[Space], Array] | None = None) -> None:
        self.gas, self.components = build_gas(case.model), case.model.components
        self.terms: list[Term] = [*all_terms(case), *([Trap(case, potential)] if potential else [])]
        self.breaks = frozenset().union(*(term.breaks for term in self.terms))

    def keeps(self, motion: Array) -> bool:
        return all(term.keeps(motion) for term in self.terms)

    def coupling(self, spinor: Array) -> float:
        """The beta of a scalar gas that has the contact energy of this unit spinor."""
        local = (
            t for t in self.terms if isinstance(t, DensityTerm) and t.interacts and t.pointwise
        )
        densities = [(term, term.densities(spinor[:, None])) for term in local]
        return 2 * float(sum(t.energy(n, t.potential(_NOWHERE, n))[0] for t, n in densities))

    @cached_property
    def _algebra(self) -> Array:
        return algebra([t for t in self.terms if not isinstance(t, Field)], self.components)

    def generators(self, mu: Array, scale: float) -> list[Generator]:
        """The continuous symmetries. Some of them may leave a given state unchanged."""
        levels = sum((t.matrix for t in self.terms if isinstance(t, Field)), -np.diag(mu - mu[0]))
        phases = [Generator(0 * np.diag(row), np.diag(row)) for row in self.gas.charges]
        return [*phases, *generators(self._algebra, levels, _MU_ROUNDING * (scale + abs(mu).max()))]
