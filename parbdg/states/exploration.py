"""The minima that many starts lead to on one grid: phases, domains and patterns."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from math import inf
from typing import NamedTuple

import numpy as np

from parbdg.arrays import Array
from parbdg.grid.space import Space
from parbdg.physics.gases.base import Start
from parbdg.states.descent import descend
from parbdg.states.energy import State
from parbdg.states.relaxation import ROUGH_STEPS, SHAPED, Relaxation
from parbdg.states.resolution import energy_error, unresolved_shares
from parbdg.states.seeds.crystals import crystals, softest_roton
from parbdg.states.seeds.domains import Arrangement, exchanges, random_arrangement
from parbdg.states.seeds.imprints import cloud_of, texture_seeds
from parbdg.states.seeds.neighbours import neighbours
from parbdg.states.seeds.starts import first_guesses, guess, plain_guess, separating_starts

# By dimension: random starts for each component beyond the first, and exchanges in a row that fail.
_TRIALS = {1: 10, 2: 3, 3: 2}
# A finer grid may still prefer the second best layout of domains.
_KEPT_ARRANGEMENTS = 2
# Enough steps to fit a cloud to its trap, and too few for it to crystallise.
_SMOOTHING_STEPS = 6
# A grid can hold a pattern only if it has this many harmonics of it.
_HARMONICS = 2.5
# With a larger share at the rim of k-space, a grid pins droplets and vortices, and misranks them.
_PINNING_SHARE = 1e-4
# In units of the energy scale: a pattern this far above the lowest may still win on a finer grid,
_CLOSE = 3e-3
# and a smaller gain than this is no new minimum.
LEAST_GAIN = 1e-7
# Each round of a search among neighbours finds a lower minimum, so it needs far fewer than these.
_MOST_ROUNDS = 200


class Pattern(NamedTuple):
    """A kind of seed, the smooth cloud to put it on, and the wavenumber that it will have."""

    seeds: Callable[[], Iterator[Array]]
    cloud: State
    wavenumber: float


def lowest_of(states: list[State]) -> State:
    return min(states, key=lambda state: state.energy)


class Exploration(Relaxation):
    def from_starts(self, simplest: State) -> list[State]:
        """The minima of the model's starts. The first of those has led to `simplest` already."""
        problem = self.problem
        others = islice(first_guesses(problem, problem.finest), 1, None)
        found = [simplest, *(self.ranked(*start) for start in others)]
        for start in separating_starts(problem):
            found += self._rearranged(lowest_of(found), start)
        return found

    def from_patterns(self, known: list[State], must_try: bool) -> list[State] | None:
        """The known minima and those from seeds. None if this grid cannot rank them fairly."""
        patterns = list(self._patterns(lowest_of(known)))
        if not patterns:
            return known
        errors = [0.0] if must_try else [self._error_of(p, lowest_of(known)) for p in patterns]
        if inf in errors:
            return None
        found = list(known)
        grid_error = max(errors)
        for pattern in patterns:
            for seed in pattern.seeds():
                self._try(pattern.cloud.space, seed, found, grid_error)
        # Neither can a descent change a winding or a count of stripes, nor do the seeds have all.
        for _ in range(_MOST_ROUNDS):
            starts = neighbours(self.problem, lowest_of(found))
            if not any(self._try(space, vector, found, grid_error) for space, vector in starts):
                break
        return found

    def _try(self, space: Space, seed: Array, found: list[State], grid_error: float) -> bool:
        """Adds the seed's minimum, if it is close to the best. Says whether it is the new best."""
        best = lowest_of(found)
        highest = best.energy + _CLOSE * self.problem.energy_scale + grid_error
        state = self.minimum_below(space, seed, highest, grid_error, found)
        if state is None:
            return False
        found.append(state)
        is_lower = state.energy < best.energy - LEAST_GAIN * self.problem.energy_scale
        return is_lower and not self.are_copies(state, best)

    def _error_of(self, pattern: Pattern, best: State) -> float:
        """By how much this grid may misjudge a pattern against the best; inf if it pins one.

        A smooth state may be resolved where one with vortices or droplets is not.
        """
        space = pattern.cloud.space
        is_too_coarse = self.problem.largest_wavenumbers.max() < _HARMONICS * pattern.wavenumber
        best_shares = unresolved_shares(self.problem, best)
        if is_too_coarse or best_shares.max() > _PINNING_SHARE:
            return inf
        seed = next(pattern.seeds())
        shaped = self.relax(space, seed, SHAPED, ROUGH_STEPS)
        shares = unresolved_shares(self.problem, shaped)
        if shares.max() > _PINNING_SHARE:
            return inf
        return energy_error(shaped, shares) + energy_error(best, best_shares)

    def _patterns(self, best: State) -> Iterator[Pattern]:
        """The kinds of seed that the terms call for."""
        problem, case, model = self.problem, self.problem.case, self.problem.model
        may_crystallise = model.attractive and not (model.may_implode or model.pointwise)
        if model.is_real and not (may_crystallise or model.seeding):
            return
        space, vector = plain_guess(problem)
        if may_crystallise:
            smooth = descend(self.energy(space), vector, 0.0, _SMOOTHING_STEPS, self.watch).state
            wavenumber, axes = softest_roton(problem, smooth, best)
            if axes:
                seeds = partial(crystals, problem, smooth, wavenumber, axes)
                yield Pattern(seeds, smooth, wavenumber)
        smooth = self.state_of(space, vector)
        cloud = cloud_of(problem, smooth)
        for term in model.seeding:
            yield Pattern(partial(term.seeds, cloud), smooth, term.seed_wavenumber(cloud))
        has_plane = case.dimension > 1 and not any(space.folded[:2])
        has_spin_flow = model.components > 1 and not (model.is_real or model.makes_vortices)
        if has_plane and has_spin_flow:
            yield Pattern(partial(texture_seeds, problem, smooth), smooth, wavenumber=0.0)

    def _rearranged(self, best: State, start: Start) -> list[State]:
        """The lowest few below `best`: from random domains, and then from exchanges of domains."""
        problem = self.problem
        dimension = problem.case.dimension
        random = np.random.default_rng(0)
        populations = np.square(start.amplitudes)
        trials = _TRIALS[dimension] * (int(np.count_nonzero(populations)) - 1)
        found = [best]

        def improves(arrangement: Arrangement) -> bool:
            space, vector = guess(problem, problem.finest, start, arrangement)
            highest = found[-1].energy - LEAST_GAIN * problem.energy_scale
            state = self.minimum_below(space, vector, highest)
            if state is not None:
                found.append(state)
            return state is not None

        for _ in range(trials):
            improves(random_arrangement(dimension, populations, random))
        for _ in range(_MOST_ROUNDS):
            if not any(map(improves, islice(exchanges(found[-1], random), trials))):
                break
        lower = found[1:]
        return lower[-_KEPT_ARRANGEMENTS:]
