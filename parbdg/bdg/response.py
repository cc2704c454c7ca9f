"""The modes of a real minimum that probes excite, without those below them."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from math import inf

import numpy as np

from parbdg.arrays import Array, flatten, mix, row_dots
from parbdg.bdg.progress import Hints, SectorStatus
from parbdg.bdg.real_sector import RealSectorSolver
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
# Where there is no coarse space, so many of the lowest modes come first, or as many as have so
# many entries in all.
_MOST_LOW_MODES, _LOW_MODES_ENTRIES = 300, 1 << 23
# What they leave below this share is spread over many faint modes, as beside a wall.
_NOT_WORTH_A_SEARCH = 0.1


class Response(Spectrum):
    """It takes nothing from the rung below. Modes above the `continuum` are not looked for."""

    continuum = inf

    def solve(self, write_checkpoint: Callable[[], None]) -> None:
        self.progress.statuses = [SectorStatus() for _ in self.sectors]
        self._rounds(write_checkpoint).run(self._all_sectors(), self.progress.statuses)

    def bound_shares(self) -> Array:
        """Each probe's share of its f-sum rule in the modes that were found. Collective."""
        shares = np.zeros(len(self.probes.shapes))
        for solver in self.solvers.values():
            team = solver.space.team
            (overlaps,) = grams(team, (solver.eigensolver.f, self._kicks(solver.sector)))
            if team.leads:
                shares += solver.eigensolver.omega @ overlaps**2
        return self.world.agreed_sum(shares)

    def _kicks(self, sector: Sector) -> Array:
        """A row for each probe: that times the state, scaled so that its f-sum rule is 1."""
        state = self.stationary.state
        fields = self.probes.on(state.space, sector.parity)[:, None]
        kicks = flatten(fields * mix(sector.channel.basis.T, state.vector))
        return kicks / np.sqrt(self.probes.whole)[:, None]

    def _all_sectors(self) -> Iterator[None]:
        around = self._linearise()
        for place, index in enumerate(self.mine):
            sector = self.sectors[index]
            kicks = self._kicks(sector)
            images = around.hessians[sector.channel][-1].operator(sector.parity)(kicks)
            shares: Array = around.space.team.agreed_sum(row_dots(kicks, images))
            is_felt = shares > _SKIPPED * (1 - COVERED) / len(self.sectors)
            if not is_felt.any():
                continue
            solver = RealSectorSolver(around, sector, self.settings.modes, Hints())
            yield from solver.set_up()
            self.solvers[index] = solver
            if self.continuum < inf:
                steps = _bound_modes(solver, self.continuum)
            else:
                goals = shares[is_felt] * (1 - (1 - _SKIPPED) * (1 - COVERED))
                steps = _strongest_modes(solver, kicks[is_felt], goals, self.settings.modes)
            for residual in steps:
                self.monitor.progress(place / len(self.mine), f"residual {residual:.1e}")
                yield


def _bound_modes(solver: RealSectorSolver, continuum: float) -> Iterator[float]:
    """All modes below the continuum. Those above it are the box's, and share the rest thinly."""
    eigensolver = solver.eigensolver
    guesses = solver.coarse_space_guesses(continuum) if solver.corrector else NO_GUESSES
    # Each turn raises the lower bound, locks a mode or fails.
    while eigensolver.lower_bound <= continuum:
        count = guesses.count + GUARDS
        yield from eigensolver.extend(count, continuum, guesses, widest=solver.window_width)
        guesses = NO_GUESSES


def _strongest_modes(
    solver: RealSectorSolver, kicks: Array, goals: Array, most: int
) -> Iterator[float]:
    """Until the modes hold the shares `goals` of the kicks' sum rules. Yields residuals."""
    eigensolver, lacking = solver.eigensolver, goals
    if not solver.corrector:
        # Without a coarse space, a step inside the spectrum costs more than many low modes.
        affordable = _LOW_MODES_ENTRIES // eigensolver.dimension
        limit = min(_MOST_LOW_MODES, affordable, eigensolver.remaining)
        # A frequency that is lost in rounding ends this, but not the search after it.
        with suppress(NotPositiveError):
            while lacking.max() > 0 and (found := len(eigensolver.omega)) < limit:
                half_as_many_again = max(found, WIDEST_WINDOW) // 2
                yield from eigensolver.extend(min(half_as_many_again, limit - found))
                (overlaps,) = grams(eigensolver.team, (eigensolver.f, kicks))
                lacking = eigensolver.team.share(goals - eigensolver.omega @ overlaps**2)
    is_unmet = lacking > _NOT_WORTH_A_SEARCH * goals
    if is_unmet.any():
        search = ResponseSearch(eigensolver, partial(_preconditioner_at, solver))
        yield from search.run(kicks[is_unmet], lacking[is_unmet], most)


def _preconditioner_at(solver: RealSectorSolver, omega: float) -> Operator:
    """For a block that holds f and g of one pair, or f alone where they are equal."""
    if solver.corrector:
        return partial(solver.corrector.smooth, omega=omega)

    def precondition(pair: Array) -> Array:
        sides = zip(solver.hessian.preconditioners, pair, strict=False)
        return np.vstack([inverse(row[None]) for inverse, row in sides]).astype(float)

    return precondition
