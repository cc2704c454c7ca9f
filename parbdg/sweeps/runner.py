"""Sweeps that write each point to a directory, and can be resumed."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from parbdg.case import Case
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.planning import check_results_fit
from parbdg.storage.files import claim
from parbdg.sweeps.directory import Directory, Record, record_of
from parbdg.sweeps.follow import Follower, Way
from parbdg.sweeps.points import Point
from parbdg.sweeps.scan import Scan
from parbdg.sweeps.solver import PointSolver
from parbdg.sweeps.walk import Walk


class Stored(ABC):
    """What both kinds share. Collective."""

    points: list[Point]

    def __init__(self, solver: PointSolver, path: Path) -> None:
        self.solver, self.team, self.monitor = solver, solver.team, solver.monitor
        self.directory = Directory(path)
        self.record: Record = {}

    @contextmanager
    def _claimed(self, over: str, first: Case, force: bool, resume: bool) -> Iterator[bool]:
        """Says whether the directory holds this sweep. Otherwise it has been cleared."""
        team, directory = self.team, self.directory
        record = self.record = team.decide(lambda: record_of(over, first))
        team.decide(directory.create)
        with claim(team, directory.table):
            goes_on = team.decide(lambda: directory.goes_on(record, first, force, resume))
            if not goes_on:
                team.decide(directory.clear)
            yield goes_on

    @abstractmethod
    def run(self, force: bool, resume: bool) -> None: ...

    def _write(self) -> None:
        self.team.decide(lambda: self.directory.write(self.record, self.solver.keys, self.points))


class StoredSweep(Stored):
    def __init__(
        self,
        scan: Scan,
        source: str,
        overrides: Sequence[str],
        path: Path,
        team: Team,
        monitor: Monitor,
    ) -> None:
        super().__init__(PointSolver(source, overrides, scan.keys, team, monitor, path), path)
        self._walk = Walk(scan, self.solver)
        self.cases, self.points = self._walk.cases, self._walk.points

    def run(self, force: bool, resume: bool) -> None:
        walk, written = self._walk, self._written()
        indices = [n for n in range(len(self.points)) if not (resume and n in written)]
        # A result that is replaced gives its room back.
        new = [c for n, c in zip(indices, walk.check(indices), strict=True) if n not in written]
        self.team.decide(lambda: check_results_fit(new, self.directory.path))
        with self._claimed(str(walk.scan), self.cases[0], force, resume) as goes_on:
            if goes_on:
                self._recall_finished()
            self._write()
            walk.solve_pending(self._write)

    def _written(self) -> set[int]:
        count = len(self.points)
        return self.team.decide(
            lambda: {n for n in range(count) if self.directory.point(n, count).is_file()}
        )

    def _recall_finished(self) -> None:
        self.solver.monitor = Monitor()
        for index in sorted(self._written()):
            self._walk.solve(index, None)
        self.solver.monitor = self.monitor
        done = sum(point.status == "done" for point in self.points)
        self.monitor.note(f"{done} of {len(self.points)} points are finished already")


class StoredBranch(Stored):
    def __init__(
        self,
        way: Way,
        source: str,
        overrides: Sequence[str],
        path: Path,
        team: Team,
        monitor: Monitor,
    ) -> None:
        super().__init__(PointSolver(source, overrides, (way.key,), team, monitor, path), path)
        self._follower = Follower(way, self.solver)
        self.points = self._follower.points

    def run(self, force: bool, resume: bool) -> None:
        follower = self._follower
        with self._claimed(str(follower.way), follower.first, force, resume) as goes_on:
            if goes_on and self.team.decide(self.directory.table.exists):
                _, _, points = self.team.decide(self.directory.read)
                self.points += [point for point in points if point.result and point.course]
                self.monitor.note(f"{len(self.points)} points are finished already")
            self._write()
            follower.go_on(self._write)

    def _write(self) -> None:
        super()._write()
        self.team.decide(lambda: self.directory.discard_unlisted(self.points))
