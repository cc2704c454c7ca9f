"""The state of least energy: candidates are found on coarse rungs, and compete on finer ones."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from parbdg.grid.space import Piece
from parbdg.grid.tails import filled_axes
from parbdg.states.candidates import FINISHED, Candidates, Remark, SearchRecord
from parbdg.states.energy import State
from parbdg.states.exploration import LEAST_GAIN, SHAPED, Exploration
from parbdg.states.relaxation import RANKING_RESIDUAL, RANKING_STEPS
from parbdg.states.resolution import energy_error, rim_shares, unresolved_shares
from parbdg.states.search import ALIKE, StateSearch
from parbdg.states.seeds.given import leads_to_only_minimum
from parbdg.states.seeds.imprints import likeness
from parbdg.states.seeds.starts import first_guesses, guess
from parbdg.states.soft_waves import soft_wavenumbers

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

_DROPPED = Remark(
    "the start or imprint was dropped for a lower state",
    advice='For the stationary state next to it, set state.find = "nearest"',
)


class _Entrant(NamedTuple):
    state: State
    is_own: bool = False
    """Whether the user's start or imprint has led to it."""


class LowestSearch(StateSearch):
    """A start competes with the model's own, and wins ties."""

    @cached_property
    def _exploration(self) -> Exploration:
        return Exploration(self.problem, self.monitor)

    def advance(self, below: Candidates) -> tuple[list[State], SearchRecord]:
        record, entrants = below.record, []
        if record.tried_starts:
            entrants = self._carried_on(below)
        if not entrants:
            entrants, record = self._from_starts(Candidates() if record.tried_starts else below)
        if record.tried_starts and not record.is_complete:
            found = self._from_patterns([entrant.state for entrant in entrants])
            if found is not None:
                entrants += map(_Entrant, found[len(entrants) :])
                record = replace(record, is_complete=True)
        entrants = self._within_doubt(entrants)
        if record.is_complete and self._may_choose(entrants):
            entrants = self._chosen(entrants)
        place = next((n for n, entrant in enumerate(entrants) if entrant.is_own), None)
        is_dropped = self.has_start and record.is_complete and place != 0
        record = replace(record, start_place=place, remarks=(_DROPPED,) if is_dropped else ())
        return [entrant.state for entrant in entrants], record

    def _carried_on(self, below: Candidates) -> list[_Entrant]:
        """Relaxed in stages, after each of which those that cannot win drop out.

        There are none if this rung does not confirm the one below.
        """
        entrants = []
        for place, piece in enumerate(below.pieces):
            is_own = place == below.record.start_place
            start = self.carried_or_given(piece) if is_own else self.carried(piece)
            entrants.append(_Entrant(self.relax(*start, SHAPED, RANKING_STEPS), is_own))
        if not self._confirms(below.pieces[0], entrants[0].state):
            return []
        if below.record.start_place is None:
            # A start that has lost on a coarser rung may have been too fine for it.
            entrants += self._from_own_start(SHAPED)
        entrants = self._after(entrants, self._relaxed_roughly)
        return self._after(entrants, self._ranked_within_doubt)

    def _after(self, entrants: list[_Entrant], step: Callable[[State], State]) -> list[_Entrant]:
        return [_Entrant(step(state), is_own) for state, is_own in self._within_doubt(entrants)]

    def _relaxed_roughly(self, state: State) -> State:
        return self.relax(state.space, state.vector, _ROUGH_RESIDUAL, RANKING_STEPS)

    def _ranked_within_doubt(self, state: State) -> State:
        """Relaxed as far as this rung can tell energies apart."""
        doubt = 0.0 if self.position.is_finest else energy_error(state, rim_shares(state))
        return self.ranked(state.space, state.vector, doubt)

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

    def _from_starts(self, below: Candidates) -> tuple[list[_Entrant], SearchRecord]:
        """If this rung cannot rank the starts, only the simplest is relaxed, and roughly."""
        is_enough = self.given is not None and leads_to_only_minimum(self.problem, self.given)
        if is_enough and (own := self._from_own_start(_ROUGH_RESIDUAL)):
            return own, FINISHED
        simplest = self._simplest(below)
        if not self._can_rank(simplest):
            return [_Entrant(simplest)], SearchRecord()
        found = self._exploration.from_starts(self.ranked(simplest.space, simplest.vector))
        # A coarse grid collapses a narrow state that a fine one holds.
        if not self.position.is_fine and any(map(self.collapsed, found)):
            return [_Entrant(simplest)], SearchRecord()
        own = self._from_own_start(RANKING_RESIDUAL)
        if self.given and not own:
            self.monitor.note("the start lacks a component that this case needs; not used")
        return [*own, *map(_Entrant, found)], SearchRecord(tried_starts=True)

    def _from_own_start(self, goal: float) -> list[_Entrant]:
        """The minimum below the user's start, if there is a start that can be used."""
        start = self.start() if self.has_start else None
        if start is None:
            return []
        state = self.relax(*start, goal, RANKING_STEPS)
        has_slid_away = likeness(*start, state.vector, len(state.mu)) < 1 - ALIKE
        return [_Entrant(state, is_own=not has_slid_away)]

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
        problem, position = self.problem, self.position
        is_open = np.equal(problem.case.trap.gamma, 0)
        if position.may_widen and np.any(is_open & filled_axes(simplest.space, simplest.vector)):
            return False
        if position.is_finest:
            return True
        if not self.holds_start():
            return False
        if self.collapsed(simplest):
            return position.is_fine
        if not position.is_fine and self._waits_for_finer():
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
        problem, is_finest = self.problem, self.position.is_finest
        if not is_finest:
            soft = soft_wavenumbers(problem, self.best_of(states), highest=0.0)
            if np.any(soft > problem.largest_wavenumbers):
                return None
        return self._exploration.from_patterns(states, must_try=is_finest)

    def _may_choose(self, entrants: list[_Entrant]) -> bool:
        """Whether there is a choice, and a finer rung would not change it."""
        negligible = LEAST_GAIN * self.problem.energy_scale
        return len(entrants) > 1 and all(self._grid_doubt(e.state) < negligible for e in entrants)

    def _chosen(self, entrants: list[_Entrant]) -> list[_Entrant]:
        for _ in range(_LAST_CHANCES):
            entrants = self._after(entrants, self._ranked_within_doubt)
        return self._within_doubt(entrants)[:1]

    def _within_doubt(self, entrants: list[_Entrant]) -> list[_Entrant]:
        """The best, and those that the grid or the rest of their descent may bring below it."""
        best = self.best_of([entrant.state for entrant in entrants])
        kept = [entrant for entrant in entrants if entrant.state is best]
        others = [entrant for entrant in entrants if entrant.state is not best]
        ceiling = best.energy + self._grid_doubt(best) if others else best.energy
        for entrant in sorted(others, key=lambda entrant: entrant.state.energy):
            state = entrant.state
            if (
                self.collapsed(state)
                or self.least_energy(state) - self._grid_doubt(state) > ceiling
            ):
                continue
            copies = [n for n, other in enumerate(kept) if self.are_copies(state, other.state)]
            if not copies:
                kept.append(entrant)
            elif entrant.is_own:
                kept[copies[0]] = entrant
        return kept

    def _grid_doubt(self, state: State) -> float:
        if self.position.is_finest:
            return 0.0
        return energy_error(state, unresolved_shares(self.problem, state))
