"""Groups solve apart, and meet to share what they found, to fail together and to checkpoint."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from parbdg.bdg.progress import SectorStatus
from parbdg.bdg.saddle import Saddle, UnstableError
from parbdg.eigen.problem import NotConvergedError
from parbdg.parallel.monitor import Monitor, stop_if_asked
from parbdg.parallel.team import Team


@dataclass(frozen=True)
class Rounds:
    world: Team
    group: Team
    mine: list[int]
    """The sectors of this rank's group."""
    monitor: Monitor
    write_checkpoint: Callable[[], None]

    def run(self, steps: Iterator[None], statuses: list[SectorStatus]) -> None:
        """Take this group's steps. Afterwards `statuses` is the same on all ranks."""
        while True:
            saddle = failure = None
            finished = False
            try:
                finished = self._until_pause(steps)
            except UnstableError as error:
                saddle = error.saddle
            except NotConvergedError as error:
                # A copy without this rank's vectors, to be sent to the others.
                failure = NotConvergedError(str(error), error.reason)
            self._share(statuses)
            self._raise_everywhere(saddle, failure)
            stop_if_asked(self.world, self.monitor)
            if all(self.world.gather(finished)):
                return
            self.write_checkpoint()

    def _until_pause(self, steps: Iterator[None]) -> bool:
        """Says whether the steps have ended, and not paused for a checkpoint or a stop."""
        for _ in steps:
            wish = self.monitor.checkpoint_due() or self.monitor.stop_reason() is not None
            if self.group.sum(np.array([int(wish)]))[0]:
                return False
        return True

    def _share(self, statuses: list[SectorStatus]) -> None:
        own = {index: statuses[index] for index in self.mine} if self.group.leads else {}
        for reported in self.world.gather(own):
            for index in reported.keys() - self.mine:
                statuses[index] = reported[index]

    def _raise_everywhere(self, saddle: Saddle | None, failure: NotConvergedError | None) -> None:
        """The first sector's saddle, or else the first rank's failure."""
        reports = self.world.gather((saddle and saddle.as_others_see_it(), failure))
        if saddles := [found for found, _ in reports if found]:
            first = min(saddles, key=lambda found: found.sector)
            raise UnstableError(saddle if saddle and saddle.sector == first.sector else first)
        if failures := [failed for _, failed in reports if failed]:
            raise failures[0]
