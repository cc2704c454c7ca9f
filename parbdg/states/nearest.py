"""The stationary state next to an imprint or a start, whether or not it is a minimum."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from parbdg.arrays import Array
from parbdg.errors import InputError, SolverError
from parbdg.grid.space import Piece, Space
from parbdg.states.candidates import Candidates, Remark, SearchRecord
from parbdg.states.descent import descend, downhill
from parbdg.states.energy import Energy, State
from parbdg.states.relaxation import RANKING_RESIDUAL
from parbdg.states.resolution import rim_shares, unresolved_shares
from parbdg.states.ridge import along_ridge
from parbdg.states.search import ALIKE, StateSearch
from parbdg.states.seeds.imprints import likeness, likeness_of_phases, twists

# These steps of descent give cores their shape. More would mostly move them.
_HEALING_STEPS = 10
# If Newton's method fails from there, these lead to the minimum below, as a last resort.
_LONG_DESCENT = 150
# A descent has healed a start at this residual, in units of the energy scale.
_HEALED = 1e-3
# A node or a vortex inside the cloud twists the phase by more than the first. Ripples of the grid
# twist it by less than the second.
_TWISTED, _UNTWISTED = 1e-4, 1e-6
# With a larger share at the rim of k-space, a start is not worth trying on a coarse rung,
_WORTH_TRYING = 1e-3
# and a state is not worth carrying to the next.
_WORTH_CARRYING = 1e-4
# A carried state that loses more overlap than this was only held in place by the coarser grid.
_STAYED = 0.99


class _Likeness(NamedTuple):
    """Of a state to the start. The larger of two is the better."""

    keeps_twist: bool
    """Whether each component that had nodes or a winding still has some."""
    overlap: float

    @property
    def is_alike(self) -> bool:
        return self.keeps_twist and self.overlap > ALIKE

    @property
    def remarks(self) -> tuple[Remark, ...]:
        if self.is_alike:
            return ()
        if not self.keeps_twist:
            return (
                Remark("the state found has lost the winding or nodes of its imprint or start"),
            )
        finding = (
            f"the state found has an overlap of only {self.overlap:.2f} with the imprint or the "
            "start: it has lost its winding or nodes, or they have moved"
        )
        return (Remark(finding, advice="Look at it"),)


class NearestSearch(StateSearch):
    def advance(self, below: Candidates) -> tuple[list[State], SearchRecord]:
        if below.record.is_complete and (state := self._carried_on(below.pieces[0])):
            return [state], below.record
        position = self.position
        if not (position.is_finest or self.holds_start()):
            return [], SearchRecord()
        start = self.start()
        if start is None:
            key = "solver.start" if self.given else "state.imprint"
            raise InputError(
                f"{key} is zero in a component that the held populations or magnetization need"
            )
        space, vector = start
        roughness = rim_shares(self.state_of(space, vector)).max()
        if roughness > _WORTH_TRYING and not position.is_fine:
            return [], SearchRecord()
        found, state = self._next_to(space, vector)
        is_complete = position.is_finest or self._is_worth_carrying(state, found)
        record = SearchRecord(
            tried_starts=is_complete, is_complete=is_complete, start_place=0, remarks=found.remarks
        )
        return [self.best_of([state])], record

    def _is_worth_carrying(self, state: State, found: _Likeness) -> bool:
        if not (found.is_alike or self.position.is_fine):
            return False
        return bool(unresolved_shares(self.problem, state).max() < _WORTH_CARRYING)

    def _carried_on(self, piece: Piece) -> State | None:
        """The state of the rung below, on this one. None if it does not stay what it was."""
        space, vector = self.carried_or_given(piece)
        state = self.relax(space, vector, RANKING_RESIDUAL)
        has_stayed = likeness(space, vector, state.vector, len(state.mu)) > _STAYED
        return state if has_stayed and self._is_stationary(state) else None

    def _is_stationary(self, state: State) -> bool:
        return state.residual <= RANKING_RESIDUAL * self.problem.energy_scale

    def _next_to(self, space: Space, start: Array) -> tuple[_Likeness, State]:
        """The first stationary state that is like the start, or else the one most like it."""
        guesses = self._guesses_near(self.energy(space), start)
        if not self.position.is_fine:
            # Newton's method is slow to fail, and on a coarse rung the grid is the likely cause.
            guesses = islice(guesses, 1)
        found = []
        for guess in guesses:
            state = self.relax(space, guess, RANKING_RESIDUAL)
            if self._is_stationary(state):
                alike = self._likeness(start, state)
                found.append((alike, state))
                if alike.is_alike:
                    break
        if not found:
            raise SolverError(
                "no stationary state was found near the imprint or the start: its branch may end "
                "here. Try one with more symmetry, a finer grid, or a known state close by"
            )
        return max(found, key=lambda pair: pair[0])

    def _guesses_near(self, energy: Energy, start: Array) -> Iterator[Array]:
        """Vectors for Newton's method to start from, the most promising first."""
        if self.given:
            yield start
        healed = self._healed(energy, start)
        if healed is not start:
            yield healed
        if not self.given:
            yield start
            yield along_ridge(energy, healed, self.watch)
        yield descend(energy, start, _HEALED * energy.scale, _LONG_DESCENT, self.watch).state.vector

    def _healed(self, energy: Energy, start: Array) -> Array:
        """A descent passes close to a saddle before it slides off: the vector closest to rest."""
        iterates = downhill(energy, start)
        best = start
        least_residual = next(iterates).state.residual
        for _ in range(_HEALING_STEPS):
            if not least_residual > _HEALED * energy.scale:
                break
            state = next(iterates).state
            self.watch(state)
            if not self._likeness(start, state).is_alike:
                break
            if state.residual < least_residual:
                best = state.vector
                least_residual = state.residual
        return best

    def _likeness(self, start: Array, state: State) -> _Likeness:
        space, components = state.space, len(state.mu)
        had_twist = twists(space, start, components) > _TWISTED
        has_none = twists(space, state.vector, components) < _UNTWISTED
        # An imprint's profile is only a guess.
        overlap = likeness if self.given else likeness_of_phases
        return _Likeness(
            keeps_twist=not np.any(had_twist & has_none),
            overlap=overlap(space, start, state.vector, components),
        )
