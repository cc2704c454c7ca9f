"""The stationary state next to an imprint or a start, whether or not it is a minimum."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from parbdg.arrays import Array
from parbdg.errors import InputError, SolverError
from parbdg.grid.space import Piece, Space
from parbdg.states.candidates import Candidates, SearchRecord
from parbdg.states.energy import Energy, State
from parbdg.states.minimise import descend
from parbdg.states.newton import along_ridge
from parbdg.states.relaxation import RANKING_RESIDUAL
from parbdg.states.resolution import rim_shares, unresolved_shares
from parbdg.states.search import ALIKE, GroundSearch
from parbdg.states.seeds.imprints import likeness, likeness_of_phases, twists

# Steps of descent before Newton's method, in the order in which they are tried on an imprint.
_DESCENTS = (10, 0, 40, 150)
# A descent has healed a start at this residual, in units of the energy scale.
_HEALED = 1e-3
# A node or a vortex inside the cloud twists the phase by more than this.
_TWISTED = 1e-4
# With a larger share at the rim of k-space, a start is not worth trying before the finest rung,
_WORTH_TRYING = 1e-3
# and a state is not worth carrying to the next.
_WORTH_CARRYING = 1e-4
# A carried state that loses more overlap than this was only held in place by the coarser grid.
_STAYED = 0.99


class NearestSearch(GroundSearch):
    def advance(self, below: Candidates) -> tuple[list[State], SearchRecord]:
        if below.record.is_complete and (state := self._carried_on(below.pieces[0])):
            return [state], below.record
        standing = self.standing
        if not (standing.is_finest or self.holds_start()):
            return [], SearchRecord()
        start = self.start()
        if start is None:
            key = "solver.start" if self.given else "state.imprint"
            raise InputError(
                f"{key} is zero in a component that the held populations or magnetization need"
            )
        space, vector = start
        roughness = rim_shares(self.energy(space).evaluate(vector)[0]).max()
        if roughness > _WORTH_TRYING and not standing.is_fine:
            return [], SearchRecord()
        overlap, state = self._next_to(space, vector)
        remarks = _remarks(overlap)
        is_complete = standing.is_finest or self._is_worth_carrying(state, remarks)
        return [self.best_of([state])], SearchRecord(is_complete, is_complete, 0, remarks)

    def _is_worth_carrying(self, state: State, remarks: tuple[str, ...]) -> bool:
        if remarks and not self.standing.is_fine:
            return False
        return bool(unresolved_shares(self.problem, state).max() < _WORTH_CARRYING)

    def _carried_on(self, piece: Piece) -> State | None:
        space, vector = self.carried_or_given(piece)
        state = self.relax(space, vector, RANKING_RESIDUAL)
        has_stayed = likeness(space, vector, state.vector, len(state.mu)) > _STAYED
        return state if has_stayed and self._is_stationary(state) else None

    def _is_stationary(self, state: State) -> bool:
        return state.residual <= RANKING_RESIDUAL * self.problem.energy_scale

    def _starts_near(self, energy: Energy, vector: Array) -> Iterator[Array]:
        """Some descent heals a rough start, but may go too far."""
        healed = {}
        for steps in sorted(_DESCENTS) if self.given else _DESCENTS:
            healed[steps] = descend(energy, vector, _HEALED * energy.scale, steps, self.watch)
            yield healed[steps].vector
        if not self.given:
            yield along_ridge(energy, healed[_DESCENTS[0]].vector, self.watch)

    def _next_to(self, space: Space, vector: Array) -> tuple[float, State]:
        """The state and its overlap with the start, which is negative if it has lost its twist."""
        components, found = self.problem.model.components, []
        # An imprint's profile is only a guess.
        alike = likeness if self.given else likeness_of_phases
        before = twists(space, vector, components)
        starts = self._starts_near(self.energy(space), vector)
        # Newton's method is slow to fail, and on a coarse rung the grid is the likely cause.
        for start in starts if self.standing.is_fine else islice(starts, 1):
            state = self.relax(space, start, RANKING_RESIDUAL)
            if not self._is_stationary(state):
                continue
            overlap = alike(space, vector, state.vector, components)
            after = twists(space, state.vector, components)
            if np.any((before > _TWISTED) & (after < _TWISTED / 100)):
                overlap -= 2
            found.append((overlap, state))
            if overlap > ALIKE:
                break
        if not found:
            raise SolverError(
                "no stationary state was found near the imprint or the start: its branch may end "
                "here. Try one with more symmetry, a finer grid, or a known state close by"
            )
        return max(found, key=lambda pair: pair[0])


def _remarks(overlap: float) -> tuple[str, ...]:
    if overlap < 0:
        return ("the state found has lost the winding or nodes of its imprint or start",)
    if overlap < ALIKE:
        return (
            f"the state found has an overlap of only {overlap:.2f} with the imprint or the "
            "start: it has lost its winding or nodes, or they have moved. Look at it",
        )
    return ()
