"""Solving the points in turn, each from the last good one."""

from dataclasses import replace
from pathlib import Path

from parbdg.case import Case
from parbdg.case.sources import ArrayFile
from parbdg.errors import InputError, ParbdgError, StoppedError
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.planning import check_fits, check_results_fit
from parbdg.planning.first_grid import first_grid
from parbdg.run.whole import Run
from parbdg.storage.files import WriteError, claim
from parbdg.sweep.directory import Directory
from parbdg.sweep.points import Point, Summary
from parbdg.sweep.scan import Scan


class Sweep:
    """Collective over `team`. `points` tells how far it has come, whatever stops it."""

    def __init__(
        self, scan: Scan, cases: list[Case], path: Path, team: Team, monitor: Monitor
    ) -> None:
        self.scan, self.cases, self.team, self.monitor = scan, cases, team, monitor
        self.directory = Directory(path, scan, cases[0])
        self.points = [Point(v, self.directory.point(i)) for i, v in enumerate(scan.values)]

    def run(self, force: bool, resume: bool) -> None:
        """A point that fails is marked, and the others go on."""
        team, directory = self.team, self.directory
        self._check_points(resume)
        team.decide(directory.create)
        with claim(team, directory.table):
            if team.decide(lambda: directory.goes_on(force, resume)):
                self._recall_finished()
            else:
                team.decide(directory.start_afresh)
            team.decide(lambda: directory.write_table(self.points))
            start = None
            for index, point in enumerate(self.points):
                if point.status == "pending":
                    self.monitor.note(
                        f"point {index + 1}/{len(self.points)}: {self.scan.setting(index)}"
                    )
                    self._solve(index, start, self.monitor)
                    team.decide(lambda: directory.write_table(self.points))
                if point.status == "stopped":
                    raise StoppedError(f"at {self.scan.setting(index)}: {point.notes[0]}")
                if point.status == "done":
                    start = ArrayFile(point.file.absolute())

    def _written(self) -> list[bool]:
        return self.team.decide(lambda: [point.file.is_file() for point in self.points])

    def _check_points(self, resume: bool) -> None:
        """Refuse a sweep with a point that these ranks cannot solve, or too large for the disk."""
        cases, sizes = [], set()
        for index, written in enumerate(self._written()):
            if written and resume:
                continue
            try:
                Run(self.cases[index], self.team, self.monitor)
                case = first_grid(self.cases[index])
                if (size := (case.grid.points, case.solver.modes)) not in sizes:
                    sizes.add(size)
                    check_fits(case, self.team, None)
            except InputError as error:
                raise InputError(f"at {self.scan.setting(index)}: {error}") from None
            # A result that is replaced gives its room back.
            cases += [case] * (not written)
        self.team.decide(lambda: check_results_fit(cases, self.directory.path))

    def _recall_finished(self) -> None:
        for index, written in enumerate(self._written()):
            if written:
                self._solve(index, None, Monitor())
        done = sum(point.status == "done" for point in self.points)
        self.monitor.note(f"{done} of {len(self.points)} points are finished already")

    def _solve(self, index: int, start: ArrayFile | None, monitor: Monitor) -> None:
        case, point = self.cases[index], self.points[index]
        if start:
            case = replace(case, solver=replace(case.solver, start=start))
        try:
            run = Run(case, self.team, monitor, point.file)
            run.follows = start is not None
            result = run.to_file(force=False, resume=True)
        except WriteError:
            raise  # The next point would meet the same disk.
        except ParbdgError as error:
            point.status = "stopped" if isinstance(error, StoppedError) else "failed"
            point.notes = [str(error)]
            monitor.note(f"this point has {point.status}")
        else:
            point.status, point.summary, point.notes = "done", Summary.of(result), result.warnings
