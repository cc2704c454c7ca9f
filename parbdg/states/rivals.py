"""Many starts on coarse grids, of which those that may be the lowest reach the finest."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from math import prod

import numpy as np

from parbdg.arrays import Array
from parbdg.grid.tails import spectral_tails
from parbdg.physics.gases.base import Start
from parbdg.physics.problem import Discretisation, Points
from parbdg.states.crystals import crystals, softest_roton
from parbdg.states.domains import Arrangement, exchanges, random_arrangement
from parbdg.states.energy import State
from parbdg.states.imprints import healing_length, texture_seeds, vortex_seeds, wave_seeds
from parbdg.states.minimise import descend
from parbdg.states.relaxation import COARSE_STEPS, RANKING_RESIDUAL, Relaxation
from parbdg.states.starts import first_guesses, guess

# By dimension: random starts for each component beyond the first, and exchanges in a row that fail.
_TRIALS = {1: 10, 2: 3, 3: 2}
# Up to this size a step costs no more on a finer grid, where domain walls are not pinned.
_CHEAP_POINTS = 600
# Enough steps to fit a cloud to its trap, and too few for it to crystallise.
_SMOOTHING_STEPS = 6
# A grid holds a crystal if it has this many harmonics of it. It may misjudge energies by this much.
_HARMONICS, _CLOSE_RIVAL = 2.5, 3e-3
# With more of the state at the rim of k-space, it does not hold sharp droplets.
_PINNING_TAIL = 1e-4
# Vortices creep for thousands of steps beyond this residual, for 1e-5 of the energy.
_LATTICE_RESIDUAL = 3e-4
# From this size on the steps on the finest grid take most of the time.
_LARGE_POINTS = 1 << 19


Seeds = Callable[[Discretisation, State], Iterator[Array]]


class Rivals(Relaxation):
    def _pilot(self) -> State:
        """The simplest start, on every grid in turn. It starts afresh after one that aliased V."""
        problem, state = self.problem, None
        for points in problem.levels:
            space, vector = guess(problem, points, problem.model.gas.starts()[0])
            if state is not None:
                options = (problem.carry(space, state.piece), vector)
                vector = min(options, key=lambda v: self.energy(space).evaluate(v)[0].energy)
            if points == problem.finest:
                break
            goal = RANKING_RESIDUAL / (10 if points in problem.levels[-3:-1] else 1e-3)
            state = self.relax(space, vector, goal, COARSE_STEPS // 5)
        return self.ranked(space, vector)

    def climb(self) -> list[State]:
        problem, starts = self.problem, self.problem.model.gas.starts()
        # Under attraction a coarse grid can collapse a state that the fine one holds.
        levels = problem.levels[-1:] if problem.model.may_collapse else problem.levels
        if not problem.case.trap.harmonic and len(levels) > 1:
            pilot = self._pilot()
            if (
                len(starts) == 1
                and not starts[0].may_separate
                and not any(self._patterns(levels[0]))
            ):
                return [pilot]
            while len(levels) > 1 and not self.reproduced(pilot, levels[0], RANKING_RESIDUAL):
                levels = levels[1:]
        while len(levels) > 1 and len(starts) + starts[0].may_separate > 1:
            if prod(levels[1]) > _CHEAP_POINTS:
                break
            levels = levels[1:]
        rivals = [self.ranked(*start) for start in first_guesses(problem, levels[0])]
        for start in (start for start in starts if start.may_separate):
            rivals += self._rearranged(min(rivals, key=lambda s: s.energy), start, levels[0])
        for pattern in self._patterns(levels[-min(2, len(levels))]):
            rivals, levels = self._with_seeds(rivals, levels, *pattern)
        rivals = self._distinct(rivals)
        for points in levels[1:]:
            if len(rivals) == 1 and prod(points) > _LARGE_POINTS:
                # A coarse step is cheap, and saves one here.
                rivals = [self.relax(rivals[0].space, rivals[0].vector, 0.0, COARSE_STEPS)]
            if problem.case.trap.rotation and points == problem.finest:
                rivals = [self._lowest_lattice(rivals)]
            finer = [self.refined(state, points) for state in rivals]
            # A rival stays while the grid's error could still explain its distance from the best.
            changes = np.array([a.energy - b.energy for a, b in zip(rivals, finer, strict=True)])
            doubt = 2 * np.ptp(changes) + np.abs(changes).max()
            best = min(state.energy for state in finer)
            rivals = [s for s in self._distinct(finer) if s.energy <= best + doubt + self.tie(best)]
        return rivals

    def _lowest_lattice(self, rivals: list[State]) -> State:
        problem = self.problem
        spaces = (problem.space(problem.finest, state.space.folded) for state in rivals)
        rough = (
            self.relax(space, problem.carry(space, state.piece), _LATTICE_RESIDUAL, COARSE_STEPS)
            for space, state in zip(spaces, rivals, strict=True)
        )
        return min(rough, key=lambda state: round(state.energy / problem.energy_scale, 7))

    def _with_seeds(
        self,
        rivals: list[State],
        levels: list[Points],
        seeds: Seeds,
        smooth: State,
        wavenumber: float,
    ) -> tuple[list[State], list[Points]]:
        """Also from patterns on a smooth cloud, on the first level that can hold them."""
        problem = self.problem
        for index, points in enumerate(levels):
            space, last = problem.space(points, smooth.space.folded), points == problem.finest
            if index:
                rivals = [self.refined(state, points) for state in self._distinct(rivals)]
            if (
                not last
                and max(axis.largest_wavenumber for axis in space.axes) < _HARMONICS * wavenumber
            ):
                continue
            for seed in seeds(
                problem, self.energy(space).evaluate(problem.carry(space, smooth.piece))[0]
            ):
                best = min(rivals, key=lambda state: state.energy)
                tails = spectral_tails(best.space, best.vector[None], best.space.even)
                # A level that pins droplets or vortices would rank them wrongly.
                if not last and tails.max() > _PINNING_TAIL:
                    rivals = [best]
                    break
                rivals += filter(
                    None,
                    [self.below(space, seed, best.energy + _CLOSE_RIVAL * problem.energy_scale)],
                )
            else:
                break
        return rivals, levels[index:]

    def _patterns(self, points: Points) -> Iterator[tuple[Seeds, State, float]]:
        """The kinds of seed that the terms call for, each with its cloud and its wavenumber."""
        problem, case, model = self.problem, self.problem.case, self.problem.model
        holds = case.dimension == 1 or not model.may_collapse
        modulates = model.attractive and holds and not model.pointwise
        if model.is_real and not modulates:
            return
        space, vector = guess(problem, points, model.gas.starts()[0])
        if modulates:
            smooth = descend(self.energy(space), vector, 0.0, _SMOOTHING_STEPS, self.watch)
            wavenumber, axes = softest_roton(problem, smooth)
            if axes:
                yield partial(crystals, wavenumber=wavenumber, axes=axes), smooth, wavenumber
        smooth = self.energy(space).evaluate(vector)[0]
        if case.trap.rotation:
            yield vortex_seeds, smooth, 0.5 / healing_length(problem, smooth)
        if case.model.spin_orbit is not None:
            yield wave_seeds, smooth, 0.0
        if (
            not (model.is_real or case.trap.rotation or any(space.folded[:2]))
            and case.dimension > 1
        ):
            yield texture_seeds, smooth, 0.0

    def _rearranged(self, best: State, start: Start, points: Points) -> list[State]:
        """Ever lower states, from random domains and then from exchanges of the best one's."""
        random, populations = np.random.default_rng(0), np.square(start.amplitudes)
        trials = _TRIALS[len(points)] * (int(np.count_nonzero(populations)) - 1)
        found = [best]

        def improves(arrangement: Arrangement) -> bool:
            space, vector = guess(self.problem, points, start, arrangement)
            state = self.below(space, vector, found[-1].energy - 1e-7 * self.problem.energy_scale)
            found.extend(filter(None, [state]))
            return state is not None

        for _ in range(trials):
            improves(random_arrangement(len(points), populations, random))
        while any(map(improves, islice(exchanges(found[-1], random), trials))):
            pass
        return found[1:][-2:]

    def _distinct(self, rivals: list[State]) -> list[State]:
        """The states that differ in energy from all before them."""
        kept: list[State] = []
        for state in rivals:
            if all(abs(state.energy - other.energy) > self.tie(state.energy) for other in kept):
                kept.append(state)
        return kept
