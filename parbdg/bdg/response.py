"""The modes of a real minimum that probes excite, without those below them."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from parbdg.arrays import Array, flatten, mix, row_dots
from parbdg.bdg.level import Level
from parbdg.bdg.progress import Tally
from parbdg.bdg.real_work import SectorWork
from parbdg.bdg.rounds import Rounds
from parbdg.bdg.spectrum import Spectrum
from parbdg.eigen.problem import Operator
from parbdg.eigen.response import ResponseSearch

# The listed modes hold this share of each f-sum rule, so that no other has more than the rest.
COVERED = 0.99
# Of that rest, this part may lie in sectors that are not solved at all.
_SKIPPED = 0.2


def _smoother(work: SectorWork, omega: float) -> Operator:
    if work.corrector:
        return partial(work.corrector.smooth, omega=omega)
    problem = work.solver.problem
    inverses = (problem.precondition_plus, problem.precondition_minus)
    return lambda pair: np.vstack(
        [inverse(row[None]) for inverse, row in zip(inverses, pair, strict=False) if inverse]
    ).astype(float)


class Response(Spectrum):
    """It works on the case's own grid alone."""

    def solve(self, write_checkpoint: Callable[[], None]) -> None:
        self.progress.level, self.progress.tolerance = (
            len(self.problem.levels) - 1,
            self.settings.tolerance,
        )
        self.progress.tallies = [Tally() for _ in self.sectors]
        rounds = Rounds(self.world, self.problem.team, self.mine, self.monitor, write_checkpoint)
        self.monitor.stage("modes that the probe excites")
        rounds.run(self._all_sectors(), self.progress.tallies)

    def _all_sectors(self) -> Iterator[None]:
        state, channels = self.ground.state, {self.sectors[i].channel for i in self.mine}
        level = Level(self.problem, self.ground, self.motions, state.mu, channels)
        for place, index in enumerate(self.mine):
            sector = self.sectors[index]
            fields = self.probes.on(state.space, sector.parity)[:, None]
            kicks = flatten(fields * mix(sector.channel.basis.T, state.vector))
            kicks /= np.sqrt(self.probes.whole)[:, None]
            images = level.hessians[sector.channel][-1].operator(sector.parity)(kicks)
            shares: Array = state.space.team.agreed_sum(row_dots(kicks, images))
            felt = shares > _SKIPPED * (1 - COVERED) / len(self.sectors)
            if not felt.any():
                continue
            settings = (self.settings.tolerance, self.settings.modes)
            work = self.work[index] = SectorWork(level, sector, *settings, vouched_for=False)
            goals = shares[felt] * (1 - (1 - _SKIPPED) * (1 - COVERED))
            search = ResponseSearch(work.solver, partial(_smoother, work))
            for residual in search.run(kicks[felt], goals, self.settings.modes):
                self.monitor.progress(place / len(self.mine), f"residual {residual:.1e}")
                yield
