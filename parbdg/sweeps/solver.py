"""Solving single points, in memory or into the files of a directory."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from parbdg.analysis.outlines import outline_datasets
from parbdg.case import Case
from parbdg.case.overrides import Overrides
from parbdg.errors import InputError
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.planning import check_fits
from parbdg.planning.first_grid import first_grid
from parbdg.result import Result, load
from parbdg.run.whole import Run
from parbdg.storage.files import discard
from parbdg.storage.outlines import Bins
from parbdg.sweeps.scan import Place, Source, Variation, setting


class PointSolver:
    """Collective over `team`. With a `folder`, a result is a file there, and holds no field."""

    def __init__(
        self,
        source: Source,
        overrides: Overrides,
        keys: tuple[str, ...],
        team: Team,
        monitor: Monitor,
        folder: Path | None = None,
    ) -> None:
        self.keys, self.team, self.monitor, self.folder = keys, team, monitor, folder
        self._variation = Variation(source, overrides, keys)
        self._bins: Bins | None = None

    def cases(self, places: Sequence[Place]) -> list[Case]:
        if self.folder:
            return self.team.decide(lambda: self._variation.cases(places))
        # A case from Python may hold a function, which cannot be sent to other ranks.
        with self.team.together():
            return self._variation.cases(places)

    def check(self, places: Sequence[Place], cases: Sequence[Case]) -> list[Case]:
        """Refuses a point that these ranks cannot solve. Returns the cases on their first grids."""
        gridded = []
        sizes = set()
        for place, case in zip(places, cases, strict=True):
            try:
                Run(case, self.team, self.monitor)
                gridded.append(case := first_grid(case))
                if (size := (case.grid.points, case.solver.modes)) not in sizes:
                    sizes.add(size)
                    check_fits(case, self.team, None)
            except InputError as error:
                raise InputError(f"at {setting(self.keys, place)}: {error}") from None
        return gridded

    def choose_bins(self, first: Case) -> None:
        """Those of the outlines, by which the modes of all points are compared."""
        self._bins = self.team.decide(lambda: Bins.around(first_grid(first).grid))

    def new_run(self, case: Case, file: str = "") -> Run:
        output = self.folder / file if self.folder and file else None
        # In memory, each result has a profile of its own.
        run = Run(case, self.team if self.folder else Team(self.team.comm), self.monitor, output)
        if self._bins:
            run.annotate = partial(outline_datasets, self._bins)
        return run

    def finish(self, run: Run) -> Result:
        if (output := run.output) is None:
            return run.in_memory()
        run.to_file(force=False, resume=True)
        return self.team.decide(lambda: load(output))

    def discard(self, *files: str) -> None:
        if folder := self.folder:
            self.team.decide(lambda: discard(*(folder / file for file in files)))
