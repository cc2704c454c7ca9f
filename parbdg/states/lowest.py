"""The state of least energy: candidates are found on coarse rungs, and compete on finer ones."""

from dataclasses import replace
from functools import cached_property
from math import prod

import numpy as np

from parbdg.grid.space import Piece
from parbdg.grid.tails import filled_axes
from parbdg.states.candidates import Candidates, SearchRecord
from parbdg.states.energy import State
from parbdg.states.exploration import LEAST_GAIN, Exploration
from parbdg.states.given import leads_to_only_minimum
from parbdg.states.imprints import likeness
from parbdg.states.relaxation import RANKING_RESIDUAL, RANKING_STEPS
from parbdg.states.resolution import energy_error, rim_shares, unresolved_shares
from parbdg.states.search import ALIKE, GroundSearch
from parbdg.states.soft_waves import soft_wavenumbers
from parbdg.states.starts import first_guesses, guess

# A rung can rank the starts if it leaves less than this share of the simplest unresolved.
_RANKING_SHARE = 3e-3
# That share is known at this residual, in units of the energy scale.
_ROUGH_RESIDUAL = 1e-3
# Up to this size a step costs no more on a finer grid, where domain walls are not pinned.
_CHEAP_POINTS = 600
# If the best state's amplitude keeps less overlap than this, the rung below had another trap.
_SAME_CLOUD = 0.95
# How often candidates that are still creeping are given more steps before one is chosen.
_LAST_CHANCES = 3

_DROPPED = (
    "the start or imprint was dropped for a lower state. For the stationary state next to it, "
    'set state.find = "nearest"'
)


class LowestSearch(GroundSearch):
    """A start competes with the model's own, and wins ties."""

    @cached_property
    def _exploration(self) -> Exploration:
        return Exploration(self.problem, self.monitor)

    def advance(self, below: Candidates) -> tuple[list[State], SearchRecord]:
        record, states = below.record, []
        if record.tried_starts:
            states = [
                self._carried_on(piece, is_own=place == record.start_place)
                for place, piece in enumerate(below.pieces)
            ]
            if not self._confirms(below.pieces[0], states[0]):
                below, record = Candidates(), SearchRecord()
        if not record.tried_starts:
            states, record = self._from_starts(below)
        own = None if record.start_place is None else states[record.start_place]
        if record.tried_starts and not record.is_complete:
            found = self._from_patterns(states)
            states, record = found or states, replace(record, is_complete=found is not None)
        states, place = self._contenders(states, own, record.is_complete)
        is_dropped = self.has_start and record.is_complete and place != 0
        return states, replace(record, start_place=place, remarks=(_DROPPED,) if is_dropped else ())

    def _carried_on(self, piece: Piece, is_own: bool) -> State:
        """Relaxed as far as this rung can tell energies apart."""
        start = self.carried_or_given(piece) if is_own else self.carried(piece)
        rough = self.relax(*start, _ROUGH_RESIDUAL, RANKING_STEPS)
        doubt = 0.0 if self.standing.is_finest else energy_error(rough, rim_shares(rough))
        return self.ranked(rough.space, rough.vector, doubt)

    def _confirms(self, piece: Piece, state: State) -> bool:
        """Whether this rung finds the best state of the rung below again."""
        space, before = state.space, self.problem.carry(state.space, piece)
        amplitudes = [np.linalg.norm(vector, axis=0) for vector in (before, state.vector)]
        if space.dot(*amplitudes) < _SAME_CLOUD or self.collapsed(state):
            return False
        # A droplet that has evaporated on a coarse grid does not form again.
        return not self.problem.model.attractive or state.energy <= self._plain_guess().energy

    def _plain_guess(self) -> State:
        problem = self.problem
        space, vector = guess(problem, problem.finest, problem.model.gas.starts()[0])
        return self.energy(space).evaluate(vector)[0]

    def _from_starts(self, below: Candidates) -> tuple[list[State], SearchRecord]:
        """If this rung cannot rank the starts, only the simplest is relaxed, and roughly."""
        if self.given and leads_to_only_minimum(self.problem, self.given):
            own, place = self._from_own_start(_ROUGH_RESIDUAL)
            if own:
                return [own], SearchRecord(True, True, start_place=place)
        simplest = self._simplest(below)
        if not self._can_rank(simplest):
            return [simplest], SearchRecord()
        found = self._exploration.from_starts(self.ranked(simplest.space, simplest.vector))
        # A coarse grid collapses a narrow state that a fine one holds.
        if not self.standing.is_fine and any(map(self.collapsed, found)):
            return [simplest], SearchRecord()
        own, place = self._from_own_start(RANKING_RESIDUAL)
        if own:
            return [own, *found], SearchRecord(tried_starts=True, start_place=place)
        return found, SearchRecord(tried_starts=True)

    def _from_own_start(self, goal: float) -> tuple[State | None, int | None]:
        """The minimum below the user's start, and its place: the first, if it is like the start."""
        start = self.start() if self.has_start else None
        if start is None:
            if self.given:
                self.monitor.note("the start lacks a component that this case needs; not used")
            return None, None
        state = self.relax(*start, goal, RANKING_STEPS)
        has_slid = likeness(*start, state.vector, len(state.mu)) < 1 - ALIKE
        return state, None if has_slid else 0

    def _simplest(self, below: Candidates) -> State:
        """The model's first start. It goes on from the rung below, unless that was misled."""
        state = self._plain_guess()
        if below.pieces and not self.problem.model.may_collapse:
            space, vector = self.carried(below.pieces[0])
            carried = self.energy(space).evaluate(vector)[0]
            if carried.energy < state.energy:
                state = carried
        return self.relax(state.space, state.vector, _ROUGH_RESIDUAL, RANKING_STEPS // 5)

    def _can_rank(self, simplest: State) -> bool:
        problem, standing = self.problem, self.standing
        if standing.may_widen and filled_axes(simplest.space, simplest.vector).any():
            return False
        if standing.is_finest:
            return True
        if not self.holds_start():
            return False
        if self.collapsed(simplest):
            return standing.is_fine
        if not standing.is_fine and self._waits_for_finer():
            return False
        return bool(unresolved_shares(problem, simplest).max() < _RANKING_SHARE)

    def _waits_for_finer(self) -> bool:
        problem, starts = self.problem, self.problem.model.gas.starts()
        has_several = len(starts) > 1 or starts[0].may_separate
        if has_several and prod(2 * points for points in problem.finest) <= _CHEAP_POINTS:
            return True
        if not problem.model.attractive:
            return False
        # A droplet that is narrower than the spacing would be lost.
        guesses = (self.energy(s).evaluate(v)[0] for s, v in first_guesses(problem, problem.finest))
        return any(rim_shares(state).max() > _RANKING_SHARE for state in guesses)

    def _from_patterns(self, states: list[State]) -> list[State] | None:
        problem, is_finest = self.problem, self.standing.is_finest
        if not is_finest:
            soft = soft_wavenumbers(problem, self.best_of(states), highest=0.0)
            if np.any(soft > problem.largest_wavenumbers):
                return None
        return self._exploration.from_patterns(states, must_try=is_finest)

    def _contenders(
        self, states: list[State], own: State | None, is_complete: bool
    ) -> tuple[list[State], int | None]:
        """Those that may still be the lowest, the best first, and the place of `own` among them."""
        labelled = self._within_doubt([(state, state is own) for state in states])
        if is_complete and len(labelled) > 1 and self._may_choose([s for s, _ in labelled]):
            for _ in range(_LAST_CHANCES):
                relaxed = [(self.ranked(s.space, s.vector), is_own) for s, is_own in labelled]
                labelled = self._within_doubt(relaxed)
            labelled = labelled[:1]
        places = (place for place, (_, is_own) in enumerate(labelled) if is_own)
        return [state for state, _ in labelled], next(places, None)

    def _may_choose(self, states: list[State]) -> bool:
        negligible = LEAST_GAIN * self.problem.energy_scale
        return all(self._grid_doubt(state) < negligible for state in states)

    def _within_doubt(self, labelled: list[tuple[State, bool]]) -> list[tuple[State, bool]]:
        """A state stays while the grid, or the rest of its descent, may bring it below the best."""
        sound = [pair for pair in labelled if not self.collapsed(pair[0])]
        best = self.best_of([state for state, _ in labelled])
        kept = [pair for pair in sound if pair[0] is best]
        if len(sound) == 1:
            return kept
        ceiling = best.energy + self._grid_doubt(best)
        for state, is_own in sorted(sound, key=lambda pair: pair[0].energy):
            is_near = self.least_energy(state) - self._grid_doubt(state) <= ceiling
            if is_near and not any(self.are_copies(state, other) for other, _ in kept):
                kept.append((state, is_own))
        return kept

    def _grid_doubt(self, state: State) -> float:
        if self.standing.is_finest:
            return 0.0
        return energy_error(state, unresolved_shares(self.problem, state))
