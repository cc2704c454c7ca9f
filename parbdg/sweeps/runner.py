"""A sweep that writes each point to a directory, and can be resumed."""

from collections.abc import Sequence
from pathlib import Path

from parbdg.case import Case
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.team import Team
from parbdg.planning import check_results_fit
from parbdg.result import Result, load
from parbdg.storage.files import claim, discard
from parbdg.sweeps.directory import Directory
from parbdg.sweeps.scan import Scan
from parbdg.sweeps.walk import Walk


class StoredSweep(Walk):
    def __init__(
        self,
        scan: Scan,
        source: str,
        overrides: Sequence[str],
        path: Path,
        team: Team,
        monitor: Monitor,
    ) -> None:
        super().__init__(scan, source, overrides, team, monitor)
        self.directory = Directory(path, scan, self.cases[0])
        for index, point in enumerate(self.points):
            point.file = self.directory.point(index).name

    def _cases(self, scan: Scan) -> list[Case]:
        return self.team.decide(lambda: scan.cases(self._source, self._overrides))

    def _result(self, index: int, case: Case, follows: bool) -> Result:
        """As it is read back, so that no field stays in memory."""
        self._latest = file = self.directory.point(index)
        self._run(case, follows, file).to_file(force=False, resume=True)
        return self.team.decide(lambda: load(file))

    def _withdraw(self) -> None:
        self.team.decide(lambda: discard(self._latest))

    def run(self, force: bool, resume: bool) -> None:
        team = self.team
        directory = self.directory
        written = self._written()
        indices = [n for n in range(len(self.points)) if not (resume and n in written)]
        # A result that is replaced gives its room back.
        new = [c for n, c in zip(indices, self.check(indices), strict=True) if n not in written]
        team.decide(lambda: check_results_fit(new, directory.path))
        team.decide(directory.create)
        with claim(team, directory.table):
            if team.decide(lambda: directory.goes_on(force, resume)):
                self._recall_finished()
            else:
                team.decide(directory.start_afresh)
            self._write_table()
            self.solve_pending(self._write_table)

    def _write_table(self) -> None:
        self.team.decide(lambda: self.directory.write_table(self.points))

    def _written(self) -> set[int]:
        indices = range(len(self.points))
        return self.team.decide(lambda: {n for n in indices if self.directory.point(n).is_file()})

    def _recall_finished(self) -> None:
        monitor = self.monitor
        self.monitor = Monitor()
        for index in sorted(self._written()):
            self.solve(index, None)
        self.monitor = monitor
        done = sum(point.status == "done" for point in self.points)
        monitor.note(f"{done} of {len(self.points)} points are finished already")
