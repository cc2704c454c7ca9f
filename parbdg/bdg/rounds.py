"""Groups work apart, and meet to share what they found, to fail together and to checkpoint."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from parbdg.arrays import empty_box
from parbdg.bdg.progress import Tally
from parbdg.eigen.problem import NotConvergedError
from parbdg.grid.space import Piece
from parbdg.parallel.monitor import Monitor, stop_if_asked
from parbdg.parallel.team import Team


@dataclass(frozen=True)
class Saddle:
    """A direction along which the energy falls. The group that found it holds it."""

    sector: int
    operator: str
    curvature: float
    direction: Piece

    def __str__(self) -> str:
        return f"{self.operator} has the negative direction {self.curvature:.2g}"

    def as_others_see_it(self) -> "Saddle":
        dimension = len(self.direction.axes)
        nothing = np.empty((len(self.direction.data), *[0] * dimension))
        return replace(
            self, direction=replace(self.direction, data=nothing, box=empty_box(dimension))
        )


class UnstableError(Exception):
    def __init__(self, saddle: Saddle) -> None:
        self.saddle = saddle


@dataclass(frozen=True)
class Rounds:
    world: Team
    group: Team
    mine: list[int]
    monitor: Monitor
    write_checkpoint: Callable[[], None]

    def run(self, steps: Iterator[None], tallies: list[Tally]) -> None:
        """Take this group's steps. Afterwards `tallies` is the same on all ranks."""
        while True:
            saddle, failure, finished = None, None, False
            try:
                finished = self._until_pause(steps)
            except UnstableError as error:
                saddle = error.saddle
            except NotConvergedError as error:
                failure = NotConvergedError(str(error), error.reason)
            self._share(tallies)
            self._raise_everywhere(saddle, failure)
            stop_if_asked(self.world, self.monitor)
            if all(self.world.gather(finished)):
                return
            self.write_checkpoint()

    def _until_pause(self, steps: Iterator[None]) -> bool:
        for _ in steps:
            wish = self.monitor.checkpoint_due() or self.monitor.stop_reason() is not None
            if self.group.sum(np.array([int(wish)]))[0]:
                return False
        return True

    def _share(self, tallies: list[Tally]) -> None:
        own = {index: tallies[index] for index in self.mine} if self.group.leads else {}
        for reported in self.world.gather(own):
            for index in reported.keys() - self.mine:
                tallies[index] = reported[index]

    def _raise_everywhere(self, saddle: Saddle | None, failure: NotConvergedError | None) -> None:
        reports = self.world.gather((saddle and saddle.as_others_see_it(), failure))
        if saddles := [found for found, _ in reports if found]:
            first = min(saddles, key=lambda found: found.sector)
            raise UnstableError(saddle if saddle and saddle.sector == first.sector else first)
        for first_failure in filter(None, (failed for _, failed in reports)):
            raise first_failure
