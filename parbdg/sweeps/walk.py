"""Solving given points in turn, each from a good neighbour, and following a branch to its end."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

from parbdg.case import Case
from parbdg.case.tables.wanted import QUASI_MOMENTUM
from parbdg.eigen.problem import NotConvergedError
from parbdg.errors import InputError, ParbdgError, SolverError, StoppedError
from parbdg.parallel.monitor import Interrupted
from parbdg.result import Result
from parbdg.run.whole import BareState
from parbdg.storage.files import WriteError
from parbdg.sweeps.points import End, Point, point_file
from parbdg.sweeps.scan import Place, Scan, setting
from parbdg.sweeps.solver import PointSolver

T = TypeVar("T", Result, BareState)
# So often a step is halved before the branch counts as ended. Each costs about two more states.
_HALVINGS = 5
# A step back must meet the old energy so well. A grid's pinning of vortices is far weaker.
_SAME_ENERGY = 1e-6


class _Step(NamedTuple):
    place: Place
    state: Result | BareState


class _BranchLost(SolverError):
    def __init__(self, before: Place, after: Place, reason: str) -> None:
        moved = 0 if before[-1] == after[-1] else -1
        self.end = End(before[moved], after[moved], reason)
        super().__init__(f"{self.end}: {reason}")


class Walk:
    """Collective. `points` tells how far it has come, whatever stops it."""

    def __init__(self, scan: Scan, solver: PointSolver) -> None:
        self.scan, self.solver = scan, solver
        places = scan.places
        self.cases = solver.cases(places)
        self.points = [
            Point(place, file=point_file(index, len(places))) for index, place in enumerate(places)
        ]

    def check(self, indices: list[int]) -> list[Case]:
        """Refuses one of these points that cannot be solved. Returns them on their first grids."""
        places = [self.points[index].place for index in indices]
        cases = self.solver.check(places, [self.cases[index] for index in indices])
        self.solver.choose_bins(self.cases[0])
        return cases

    def solve_pending(self, after_each: Callable[[], None] = lambda: None) -> None:
        """A point that fails is marked, and the others go on."""
        last = None
        for index, point in enumerate(self.points):
            where = setting(self.scan.keys, point.place)
            if point.status == "pending":
                self.solver.monitor.point(index, len(self.points), where)
                self._solve_from_neighbour(index, last)
                after_each()
            if point.status == "stopped":
                raise StoppedError(f"at {where}: {point.notes[0]}")
            if point.status == "done":
                last = point

    def _solve_from_neighbour(self, index: int, last: Point | None) -> None:
        """In a plane, that is the point before it in its row, or else the one in the row before."""
        width = len(self.scan.values)
        neighbours = [self.points[index - 1]] if index % width else []
        if index >= width:
            neighbours.append(self.points[index - width])
        solved = [point for point in neighbours if point.result]
        if not solved and any(point.status == "beyond" for point in neighbours):
            self.points[index].status = "beyond"
        else:
            self.solve(index, solved[0] if solved else last)

    def solve(self, index: int, last: Point | None) -> None:
        point, case = self.points[index], self.cases[index]
        finish = partial(self._result, point.file)
        try:
            if not (last and last.result):
                result = self.solver.finish(self.solver.new_run(case, point.file))
            elif self._has_same_state(last, point):
                result = finish(started(case, last.result), last.result)
            else:
                known = _Step(last.place, last.result)
                result = self._reach(known, point, case, finish, _HALVINGS)
        except WriteError:
            raise  # The next point would meet the same disk.
        except Interrupted as reason:
            point.status, point.notes = "stopped", [f"stopped {reason}; go on with --resume"]
        except ParbdgError as error:
            point.status = "stopped" if isinstance(error, StoppedError) else "failed"
            point.notes = [str(error)]
            if last and isinstance(error, _BranchLost):
                self._end_branch(index, last, error.end)
            has_ended = point.status == "beyond"
            self.solver.monitor.note(str(error) if has_ended else f"this point has {point.status}")
        else:
            point.result, point.notes, point.status = result, result.warnings, "done"

    def _has_same_state(self, last: Point, point: Point) -> bool:
        """Whether only the quasi-momentum differs."""
        coordinates = zip(self.scan.keys, last.place, point.place, strict=True)
        moved = [key for key, before, after in coordinates if before != after]
        return bool(moved) and all(key.startswith(QUASI_MOMENTUM) for key in moved)

    def _end_branch(self, index: int, last: Point, end: End) -> None:
        later = self.points[index:]
        if len(self.scan.keys) > 1:
            # The later points may be reached from another side.
            self.points[index].status = "beyond"
        elif not any(point.result for point in later):  # A resumed sweep may know of some.
            last.end = end
            for point in later:
                point.status = "beyond"

    def _reach(
        self, known: _Step, goal: Point, case: Case, finish: Callable[[Case], T], halvings: int
    ) -> T:
        """What `finish` gives at the goal, from a known state, perhaps by half steps."""
        try:
            found = finish(started(case, known.state))
            # Another count of negative directions marks a bifurcation, or a jump past a fold.
            if case.state.find == "nearest" and (
                _count(found) is None or _count(found) != _count(known.state)
            ):
                self._check_way_back(found, known.state, goal)
            return found
        except SolverError as error:
            if case.state.find != "nearest" or isinstance(error, NotConvergedError):
                raise
            lost = _BranchLost(known.place, goal.place, str(error))
        middle = tuple((a + b) / 2 for a, b in zip(known.place, goal.place, strict=True))
        if not halvings or middle == goal.place:
            raise lost
        try:
            (halfway,) = self.solver.cases([middle])
        except InputError:
            raise lost from None  # The key takes whole numbers.
        where = setting(self.scan.keys, middle)
        self.solver.monitor.note(f"the branch is lost; trying {where} first")
        state = self._reach(known, Point(middle), halfway, self._state, halvings - 1)
        return self._reach(_Step(middle, state), goal, case, finish, halvings - 1)

    def _check_way_back(
        self, found: Result | BareState, known: Result | BareState, goal: Point
    ) -> None:
        old = known.ground if isinstance(known, Result) else known
        try:
            back = self._state(started(known.case, found))
            if abs(back.energy - old.energy) > _SAME_ENERGY * (1 + abs(old.energy)):
                raise SolverError("the state found there lies on another branch")
        except (ParbdgError, Interrupted):
            if isinstance(found, Result):
                self.solver.discard(goal.file)
            raise

    def _result(self, file: str, case: Case, same_state: Result | None = None) -> Result:
        run = self.solver.new_run(case, file)
        run.follows, run.known = True, same_state
        return self.solver.finish(run)

    def _state(self, case: Case) -> BareState:
        return self.solver.new_run(case).next_state()


def started(case: Case, state: Result | BareState) -> Case:
    start = state if isinstance(state, Result) else state.phi
    return replace(case, solver=replace(case.solver, start=start))


def _count(state: Result | BareState) -> int | None:
    return state.ground.negative_directions if isinstance(state, Result) else None
