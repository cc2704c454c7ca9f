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
from parbdg.states.exploration import LEAST_GAIN, Exploration
from parbdg.states.relaxation import RANKING_RESIDUAL, RANKING_STEPS, ROUGH_STEPS, SHAPED
from parbdg.states.resolution import energy_error, rim_shares, unresolved_shares
from parbdg.states.search import ALIKE, StateSearch
from parbdg.states.seeds.given import leads_to_only_minimum
from parbdg.states.seeds.imprints import likeness
from parbdg.states.seeds.starts import first_guesses, plain_guess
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


class _Candidate(NamedTuple):
    state: State
    is_own: bool = False
    """Whether the user's start or imprint has led to it."""


class LowestSearch(StateSearch):
    """A start competes with the model's own, and wins ties."""

    @cached_property
    def _exploration(self) -> Exploration:
        return Exploration(self.problem, self.monitor)

    def advance(self, below: Candidates) -> tuple[list[State], SearchRecord]:
        record = below.record
        candidates = self._carried_on(below) if record.tried_starts else []
        if not candidates:
            was_misled = record.tried_starts
            candidates, record = self._from_starts(Candidates() if was_misled else below)
        if record.tried_starts and not record.is_complete:
            found = self._from_patterns([candidate.state for candidate in candidates])
            if found is not None:
                candidates += map(_Candidate, found[len(candidates) :])
                record = replace(record, is_complete=True)
        candidates = self._contenders(candidates)
        if record.is_complete and self._may_choose(candidates):
            candidates = self._chosen(candidates)
        place = next((n for n, candidate in enumerate(candidates) if candidate.is_own), None)
        is_dropped = self.has_start and record.is_complete and place != 0
        record = replace(record, start_place=place, remarks=(_DROPPED,) if is_dropped else ())
        return [candidate.state for candidate in candidates], record

    def _carried_on(self, below: Candidates) -> list[_Candidate]:
        """Relaxed in stages, after each of which those that cannot win drop out.

        There are none if this rung does not confirm the one below.
        """
        candidates = []
        for place, piece in enumerate(below.pieces):
            is_own = place == below.record.start_place
            start = self.carried_or_given(piece) if is_own else self.carried(piece)
            candidates.append(_Candidate(self.relax(*start, SHAPED, RANKING_STEPS), is_own))
        if not self._confirms(below.pieces[0], candidates[0].state):
            return []
        if below.record.start_place is None:
            # A start that has lost on a coarser rung may have been too fine for it.
            candidates += self._from_own_start(SHAPED)
        candidates = self._after(candidates, self._relaxed_roughly)
        return self._after(candidates, self._ranked_on_this_grid)

    def _after(
        self, candidates: list[_Candidate], step: Callable[[State], State]
    ) -> list[_Candidate]:
        """Those that may still win, each after the step."""
        return [_Candidate(step(state), is_own) for state, is_own in self._contenders(candidates)]

    def _relaxed_roughly(self, state: State) -> State:
        return self.relax(state.space, state.vector, _ROUGH_RESIDUAL, RANKING_STEPS)

    def _ranked_on_this_grid(self, state: State) -> State:
        """Relaxed as far as this rung can tell energies apart."""
        grid_error = 0.0 if self.position.is_finest else energy_error(state, rim_shares(state))
        return self.ranked(state.space, state.vector, grid_error)

    def _confirms(self, piece: Piece, state: State) -> bool:
        """Whether this rung finds the best state of the rung below again."""
        space = state.space
        before = self.problem.carry(space, piece)
        amplitudes = [np.linalg.norm(vector, axis=0) for vector in (before, state.vector)]
        if space.dot(*amplitudes) < _SAME_CLOUD or self.collapsed(state):
            return False
        # A droplet that has evaporated on a coarse grid does not form again.
        return not self.problem.model.attractive or state.energy <= self._plain_guess().energy

    def _plain_guess(self) -> State:
        return self.state_of(*plain_guess(self.problem))

    def _from_starts(self, below: Candidates) -> tuple[list[_Candidate], SearchRecord]:
        """If this rung cannot rank the starts, only the simplest is relaxed, and roughly."""
        is_enough = self.given is not None and leads_to_only_minimum(self.problem, self.given)
        if is_enough and (own := self._from_own_start(_ROUGH_RESIDUAL)):
            return own, FINISHED
        simplest = self._simplest(below)
        if not self._can_rank(simplest):
            return [_Candidate(simplest)], SearchRecord()
        found = self._exploration.from_starts(self.ranked(simplest.space, simplest.vector))
        # A coarse grid collapses a narrow state that a fine one holds.
        if not self.position.is_fine and any(map(self.collapsed, found)):
            return [_Candidate(simplest)], SearchRecord()
        own = self._from_own_start(RANKING_RESIDUAL)
        if self.given and not own:
            self.monitor.note("the start lacks a component that this case needs; not used")
        return [*own, *map(_Candidate, found)], SearchRecord(tried_starts=True)

    def _from_own_start(self, goal: float) -> list[_Candidate]:
        """The minimum below the user's start, if there is a start that can be used."""
        start = self.start() if self.has_start else None
        if start is None:
            return []
        state = self.relax(*start, goal, RANKING_STEPS)
        has_slid_away = likeness(*start, state.vector, len(state.mu)) < 1 - ALIKE
        return [_Candidate(state, is_own=not has_slid_away)]

    def _simplest(self, below: Candidates) -> State:
        """The model's first start. It goes on from the rung below, unless that was misled."""
        state = self._plain_guess()
        if below.pieces and not self.problem.model.may_collapse:
            carried = self.state_of(*self.carried(below.pieces[0]))
            if carried.energy < state.energy:
                state = carried
        return self.relax(state.space, state.vector, _ROUGH_RESIDUAL, ROUGH_STEPS)

    def _can_rank(self, simplest: State) -> bool:
        """Whether this rung can be relied on to tell the minima of the starts apart."""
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
        problem = self.problem
        starts = problem.model.gas.starts()
        has_several = len(starts) > 1 or starts[0].may_separate
        if has_several and prod(2 * points for points in problem.finest) <= _CHEAP_POINTS:
            return True
        if not problem.model.attractive:
            return False
        # A droplet that is narrower than the spacing would be lost.
        guesses = (self.state_of(*start) for start in first_guesses(problem, problem.finest))
        return any(rim_shares(state).max() > _RANKING_SHARE for state in guesses)

    def _from_patterns(self, states: list[State]) -> list[State] | None:
        """These states and the minima of seeds. None if that is left to a finer rung."""
        problem = self.problem
        is_finest = self.position.is_finest
        if not is_finest:
            soft = soft_wavenumbers(problem, self.best_of(states), highest=0.0)
            if np.any(soft > problem.largest_wavenumbers):
                return None
        return self._exploration.from_patterns(states, must_try=is_finest)

    def _may_choose(self, candidates: list[_Candidate]) -> bool:
        """Whether there is a choice, and a finer rung would not change it."""
        negligible = LEAST_GAIN * self.problem.energy_scale
        return len(candidates) > 1 and all(
            self._grid_error(c.state) < negligible for c in candidates
        )

    def _chosen(self, candidates: list[_Candidate]) -> list[_Candidate]:
        for _ in range(_LAST_CHANCES):
            candidates = self._after(candidates, self._ranked_on_this_grid)
        return self._contenders(candidates)[:1]

    def _contenders(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """The best, and those that the grid or the rest of their descent may bring below it."""
        best = self.best_of([candidate.state for candidate in candidates])
        kept = [candidate for candidate in candidates if candidate.state is best]
        others = [candidate for candidate in candidates if candidate.state is not best]
        if not others:
            return kept
        highest = best.energy + self._grid_error(best)
        for candidate in sorted(others, key=lambda candidate: candidate.state.energy):
            state = candidate.state
            if (
                self.collapsed(state)
                or self.least_energy(state) - self._grid_error(state) > highest
            ):
                continue
            copies = [n for n, other in enumerate(kept) if self.are_copies(state, other.state)]
            if not copies:
                kept.append(candidate)
            elif candidate.is_own:
                kept[copies[0]] = candidate
        return kept

    def _grid_error(self, state: State) -> float:
        """By how much a finer rung may change the state's energy."""
        if self.position.is_finest:
            return 0.0
        return energy_error(state, unresolved_shares(self.problem, state))
