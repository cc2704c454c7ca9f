"""The terms of a quenched case at any time. What has not changed is not made again."""

import pickle
from collections.abc import Hashable
from typing import NamedTuple

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.case.formulas.algebra import split_factor
from parbdg.case.quench import Quench, with_own_terms
from parbdg.dynamics.forces import Forces, Part
from parbdg.dynamics.waves import is_free
from parbdg.grid.space import Space
from parbdg.physics.problem import capped_potential
from parbdg.physics.terms import all_terms
from parbdg.physics.terms.base import NonLocalTerm, Term
from parbdg.physics.terms.trap import Trap, harmonic

# A term is scaled by this factor at most, so that one from the far tail of a pulse, where its
# numbers may have underflowed, does not stand for the pulse.
_LARGEST_SCALING = 1e12


class _Made(NamedTuple):
    """One of the user's terms, whose formula was `factor` times `shape`."""

    part: Part
    factor: float
    shape: Hashable


class Drive:
    """Collective."""

    def __init__(self, quench: Quench, space: Space) -> None:
        self._quench, self._space = quench, space
        self._time = 0.0
        self._case = case = quench.start
        self._made: dict[str, _Made] = {}
        self._kernels: dict[bytes, Part] = {}
        self._built_in = self._built_in_parts(case)
        self.terms = [part.term for part in self._built_in]
        """The built-in ones at t = 0."""
        self._moves_potential = quench.drives_added_potential
        self._added = self._added_potential(case) if quench.drives_built_in_terms else None
        self.potential = self._whole_potential(case)
        """V: one row for all components, or one for each."""
        self._trap = Part(Trap(case, lambda _: self.potential), space)
        self.forces = self._new_forces(case)

    def go_to(self, time: float) -> bool:
        """Sets `potential` and `forces`. Returns whether V has changed."""
        if time == self._time or not self._quench.is_driven:
            return False
        case = self._quench.at(time)
        is_new = self._moves_potential or case.trap.gamma != self._case.trap.gamma
        self._time, self._case = time, case
        if is_new:
            self.potential = self._whole_potential(case)
        if self._quench.drives_built_in_terms:
            self._built_in = self._built_in_parts(case)
        if self._quench.drives_built_in_terms or case.terms:
            self.forces = self._new_forces(case)
        return is_new

    def _added_potential(self, case: Case) -> Array:
        with self._space.team.together():
            return capped_potential(case, self._space.box)

    def _whole_potential(self, case: Case) -> Array:
        added = self._added
        if added is None or self._moves_potential:
            added = self._added_potential(case)
        return added + harmonic(self._space, case.trap.gamma)

    def _new_forces(self, case: Case) -> Forces:
        built_in = [part for part in self._built_in if not is_free(part.term)]
        own = [part for name in case.terms if (part := self._own_part(case, name))]
        return Forces(self._space, [self._trap, *built_in, *own])

    def _part(self, term: Term) -> Part:
        """A space keeps every kernel that it has met, so each gets one that is dropped with it."""
        space = self._space
        is_non_local = isinstance(term, NonLocalTerm)
        return Part(term, Space(space.axes, space.pencils) if is_non_local else space)

    def _built_in_parts(self, case: Case) -> list[Part]:
        parts = []
        earlier, self._kernels = self._kernels, {}
        for term in all_terms(with_own_terms(case)):
            part = self._part(term)
            if isinstance(term, NonLocalTerm):
                # Kernels hold arrays, and so compare by identity.
                values = pickle.dumps((term.kernel, term.forms))
                part = self._kernels[values] = earlier.get(values, part)
            parts.append(part)
        return parts

    def _own_part(self, case: Case, name: str) -> Part | None:
        """None while its formula is 0. If only a factor has changed, the last one is scaled."""
        first, *others = case.expressions(name)
        factor: float
        shape: Hashable
        if others or first.is_complex:
            factor, shape = 1.0, (first, *others)
        else:
            factor, shape = split_factor(first)
        if factor == 0:
            return None
        made = self._made.get(name)
        if made and made.shape == shape and abs(factor) < _LARGEST_SCALING * abs(made.factor):
            return made.part._replace(strength=factor / made.factor)
        kinds = {type(part.term) for part in self._built_in}
        (term,) = (t for t in all_terms(with_own_terms(case, name)) if type(t) not in kinds)
        self._made[name] = _Made(self._part(term), factor, shape)
        return self._made[name].part
