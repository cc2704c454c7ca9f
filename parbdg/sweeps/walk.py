"""Solving the points in turn, each from the last good one, and following a branch to its end."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from parbdg.case import Case
from parbdg.case.overrides import Overrides
from parbdg.eigen.problem import NotConvergedError
from parbdg.errors import InputError, ParbdgError, SolverError, StoppedError
from parbdg.parallel.monitor import Interrupted, Monitor
from parbdg.parallel.team import Team
from parbdg.planning import check_fits
from parbdg.planning.first_grid import first_grid
from parbdg.result import Result
from parbdg.run.whole import BareState, Run
from parbdg.storage.files import WriteError
from parbdg.sweeps.points import End, Point
from parbdg.sweeps.scan import Scan

T = TypeVar("T", Result, BareState)
# So often a step is halved before the branch counts as ended. Each costs about two more states.
_HALVINGS = 5
# A step back must meet the old energy so well. A grid's pinning of vortices is far weaker.
_SAME_ENERGY = 1e-6


class _Step(NamedTuple):
    value: float
    state: Result | BareState


class _BranchLost(SolverError):
    def __init__(self, end: End) -> None:
        super().__init__(f"{end}: {end.reason}")
        self.end = end


class Walk:
    """Collective over `team`. `points` tells how far it has come, whatever stops it."""

    def __init__(
        self,
        scan: Scan,
        source: Case | str | os.PathLike[str],
        overrides: Overrides,
        team: Team,
        monitor: Monitor,
    ) -> None:
        self.scan, self.team, self.monitor = scan, team, monitor
        self._source, self._overrides = source, overrides
        self.cases = self._cases(scan)
        self.points = [Point(value) for value in scan.values]
        self._known: Result | None = None
        """Along bands, the result whose state the next point takes over."""

    def _cases(self, scan: Scan) -> list[Case]:
        with self.team.together():
            return scan.cases(self._source, self._overrides)

    def _result(self, index: int, case: Case, follows: bool) -> Result:
        self.team = Team(self.team.comm)  # Each result has a profile of its own.
        return self._run(case, follows).in_memory()

    def _run(self, case: Case, follows: bool, output: Path | None = None) -> Run:
        run = Run(case, self.team, self.monitor, output)
        run.follows = follows
        run.known = self._known
        return run

    def check(self, indices: list[int]) -> list[Case]:
        """Refuse a point that these ranks cannot solve. Returns the cases on their first grids."""
        cases = []
        sizes = set()
        for index in indices:
            try:
                self._run(self.cases[index], follows=False)
                cases.append(case := first_grid(self.cases[index]))
                if (size := (case.grid.points, case.solver.modes)) not in sizes:
                    sizes.add(size)
                    check_fits(case, self.team, None)
            except InputError as error:
                raise InputError(f"at {self.scan.setting(index)}: {error}") from None
        return cases

    def solve_pending(self, after_each: Callable[[], None] = lambda: None) -> None:
        """A point that fails is marked, and the others go on."""
        last = None
        for index, point in enumerate(self.points):
            if point.status == "pending":
                self.monitor.point(index, len(self.points), self.scan.setting(index))
                self.solve(index, last)
                after_each()
            if point.status == "stopped":
                raise StoppedError(f"at {self.scan.setting(index)}: {point.notes[0]}")
            if point.status == "done":
                last = point

    def solve(self, index: int, last: Point | None) -> None:
        point, later = self.points[index], self.points[index:]
        case = self.cases[index]
        finish = partial(self._result, index)
        try:
            if last and last.result and self.scan.gives_bands:
                self._known = last.result
                result = finish(_started(case, last.result), True)
            elif last and last.result:
                result = self._reach(
                    _Step(last.value, last.result), point.value, case, finish, _HALVINGS
                )
            else:
                result = finish(case, False)
        except WriteError:
            raise  # The next point would meet the same disk.
        except Interrupted as reason:
            point.status, point.notes = "stopped", [f"stopped {reason}; go on with --resume"]
        except ParbdgError as error:
            point.status = "stopped" if isinstance(error, StoppedError) else "failed"
            point.notes = [str(error)]
            # A resumed sweep may know of points further on.
            if last and isinstance(error, _BranchLost) and not any(p.result for p in later):
                last.end = error.end
                for other in later:
                    other.status = "beyond"
            ended = point.status == "beyond"
            self.monitor.note(str(error) if ended else f"this point has {point.status}")
        else:
            point.status = "done"
            point.result = result
            point.notes = result.warnings

    def _reach(
        self,
        known: _Step,
        value: float,
        case: Case,
        finish: Callable[[Case, bool], T],
        halvings: int,
    ) -> T:
        """What `finish` gives at `value`, from a known state, perhaps by half steps."""
        try:
            found = finish(_started(case, known.state), True)
            # Another count of negative directions marks a bifurcation, or a jump past a fold.
            if case.state.find == "nearest" and (
                _count(found) is None or _count(found) != _count(known.state)
            ):
                self._check_way_back(found, known.state)
            return found
        except SolverError as error:
            if case.state.find != "nearest" or isinstance(error, NotConvergedError):
                raise
            lost = _BranchLost(End(known.value, value, str(error)))
        middle = replace(self.scan, values=(known.value, (known.value + value) / 2))
        try:
            halfway = self._cases(middle)[1] if halvings and known.value != value else None
        except InputError:
            halfway = None  # The key takes whole numbers.
        if halfway is None:
            raise lost
        self.monitor.note(f"the branch is lost; trying {middle.setting(1)} first")
        state = self._reach(known, middle.values[1], halfway, self._state, halvings - 1)
        return self._reach(_Step(middle.values[1], state), value, case, finish, halvings - 1)

    def _check_way_back(self, found: Result | BareState, known: Result | BareState) -> None:
        old = known.ground if isinstance(known, Result) else known
        try:
            back = self._state(_started(known.case, found), True)
            if abs(back.energy - old.energy) > _SAME_ENERGY * (1 + abs(old.energy)):
                raise SolverError("the state found there lies on another branch")
        except (ParbdgError, Interrupted):
            if isinstance(found, Result):
                self._withdraw()
            raise

    def _withdraw(self) -> None:
        """The latest result is not known to lie on the branch."""

    def _state(self, case: Case, follows: bool) -> BareState:
        return self._run(case, follows).next_state()


def _started(case: Case, state: Result | BareState) -> Case:
    start = state if isinstance(state, Result) else state.phi
    return replace(case, solver=replace(case.solver, start=start))


def _count(state: Result | BareState) -> int | None:
    return state.ground.negative_directions if isinstance(state, Result) else None
