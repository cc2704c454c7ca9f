"""The modes of a real minimum that probes excite, without those below them."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from math import inf

import numpy as np

from parbdg.arrays import Array, flatten, mix, row_dots
from parbdg.bdg.level import Level
from parbdg.bdg.progress import Tally
from parbdg.bdg.real_work import SectorWork
from parbdg.bdg.rounds import Rounds
from parbdg.bdg.spectrum import Spectrum
from parbdg.bdg.symmetry.sectors import Sector
from parbdg.eigen.blocks import grams
from parbdg.eigen.definite.response import ResponseSearch
from parbdg.eigen.guesses import NO_GUESSES
from parbdg.eigen.lobpcg import GUARDS
from parbdg.eigen.problem import NotPositiveError, Operator
from parbdg.eigen.solver import WIDEST_WINDOW

# The listed modes hold this share of each f-sum rule, so that no other has more than the rest.
COVERED = 0.99
# Of that rest, this part may lie in sectors that are not solved at all.
_SKIPPED = 0.2
# Where there is no coarse space, so many of the lowest modes come first, if they have few enough
# entries.
_MOST_CLIMBED, _CLIMBED_ENTRIES = 300, 1 << 23
# What they leave below this share is spread over many faint modes, as beside a wall.
_NOT_WORTH_A_SEARCH = 0.1


def _smoother(work: SectorWork, omega: float) -> Operator:
    if work.corrector:
        return partial(work.corrector.smooth, omega=omega)
    problem = work.solver.problem
    inverses = (problem.precondition_plus, problem.precondition_minus)
    return lambda pair: np.vstack(
        [inverse(row[None]) for inverse, row in zip(inverses, pair, strict=False) if inverse]
    ).astype(float)


def _search(work: SectorWork, kicks: Array, goals: Array, most: int) -> Iterator[float]:
    """Without a coarse space, a step inside the spectrum costs more than many low modes."""
    solver, lacking = work.solver, goals
    if not work.corrector:
        limit = min(_MOST_CLIMBED, _CLIMBED_ENTRIES // solver.dimension, solver.remaining)
        # A frequency that is lost in rounding stops the climb, but not the search after it.
        with suppress(NotPositiveError):
            while lacking.max() > 0 and (found := len(solver.omega)) < limit:
                yield from solver.extend(min(max(found // 2, WIDEST_WINDOW // 2), limit - found))
                lacking = goals - solver.omega @ grams(solver.team, (solver.f, kicks))[0] ** 2
                lacking = solver.team.share(lacking)
    if np.any(unmet := lacking > _NOT_WORTH_A_SEARCH * goals):
        search = ResponseSearch(solver, partial(_smoother, work))
        yield from search.run(kicks[unmet], lacking[unmet], most)


def _bound_modes(work: SectorWork, continuum: float) -> Iterator[float]:
    """All modes below the continuum. Those above it are the box's, and share the rest thinly."""
    solver = work.solver
    widest = work.method.window(bool(work.corrector))
    guesses = work.coarse_space_guesses(continuum) if work.corrector else NO_GUESSES
    # Each turn raises the floor, locks a mode or fails.
    while solver.lower_bound <= continuum:
        yield from solver.extend(guesses.count + GUARDS, continuum, guesses, widest=widest)
        guesses = NO_GUESSES


class Response(Spectrum):
    """It takes nothing from the rung below. Modes above the `continuum` are not looked for."""

    continuum = inf

    def solve(self, write_checkpoint: Callable[[], None]) -> None:
        self.progress.tallies = [Tally() for _ in self.sectors]
        rounds = Rounds(self.world, self.problem.team, self.mine, self.monitor, write_checkpoint)
        rounds.run(self._all_sectors(), self.progress.tallies)

    def bound_shares(self) -> Array:
        """Each probe's share of its f-sum rule in the modes that were found. Collective."""
        shares = np.zeros(len(self.probes.shapes))
        for work in self.work.values():
            (overlaps,) = grams(work.solver.team, (work.solver.f, self._kicks(work.sector)))
            if work.solver.team.leads:
                shares += work.solver.omega @ overlaps**2
        return self.world.agreed_sum(shares)

    def _kicks(self, sector: Sector) -> Array:
        """Each probe times the state, scaled so that its f-sum rule is 1."""
        state = self.stationary.state
        fields = self.probes.on(state.space, sector.parity)[:, None]
        kicks = flatten(fields * mix(sector.channel.basis.T, state.vector))
        return kicks / np.sqrt(self.probes.whole)[:, None]

    def _all_sectors(self) -> Iterator[None]:
        state, channels = self.stationary.state, {self.sectors[i].channel for i in self.mine}
        level = Level(self.problem, self.stationary, self.motions, channels, self.is_final)
        for place, index in enumerate(self.mine):
            sector = self.sectors[index]
            kicks = self._kicks(sector)
            images = level.hessians[sector.channel][-1].operator(sector.parity)(kicks)
            shares: Array = state.space.team.agreed_sum(row_dots(kicks, images))
            felt = shares > _SKIPPED * (1 - COVERED) / len(self.sectors)
            if not felt.any():
                continue
            work = SectorWork(level, sector)
            yield from work.set_up(self.settings.tolerance, self.settings.modes, vouched_for=False)
            self.work[index] = work
            goals = shares[felt] * (1 - (1 - _SKIPPED) * (1 - COVERED))
            if self.continuum < inf:
                steps = _bound_modes(work, self.continuum)
            else:
                steps = _search(work, kicks[felt], goals, self.settings.modes)
            for residual in steps:
                self.monitor.progress(place / len(self.mine), f"residual {residual:.1e}")
                yield
