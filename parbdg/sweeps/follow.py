"""Following a branch in steps of its own choice, round folds and up to each change of stability.

What is done next depends only on the points so far: a point is put between two others where the
survey wishes for one, and otherwise one is added at the end. So it goes on from any stop.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from math import ceil, floor, log10
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from parbdg.case import Case, State, first_difference
from parbdg.case.tables.wanted import QUASI_MOMENTUM
from parbdg.case.values import number, shown
from parbdg.eigen.problem import NotConvergedError
from parbdg.errors import InputError, ParbdgError, SolverError, StoppedError
from parbdg.grid.tails import SMALLEST_GOAL
from parbdg.parallel.monitor import Interrupted
from parbdg.result import Result
from parbdg.states.arclength import Range, Station
from parbdg.states.tracing import LONGEST_STEP, TurnedError, next_stop, reach
from parbdg.storage.branches import Branches
from parbdg.storage.checkpoint import SavedRun, with_grid_of
from parbdg.storage.files import WriteError
from parbdg.sweeps.anchor import TO_A_USUAL_VALUE, Anchor, grid_error
from parbdg.sweeps.partners import partner_warnings, with_enough_modes, with_more_modes
from parbdg.sweeps.points import Course, End, Event, Point, next_file
from parbdg.sweeps.scan import checked_key, setting, value_text
from parbdg.sweeps.solver import PointSolver
from parbdg.sweeps.survey import Survey, Wish
from parbdg.sweeps.walk import started

# Only a safeguard: a branch with several folds and windows takes about a hundred.
_MOST_POINTS = 999
# A point that fails is tried so often, each time this much nearer to the one before it.
_ATTEMPTS, _NEARER = 3, 0.4
# Every so many points in a row that are put between others, one halves its interval.
_BISECT_EVERY = 6
# Values are rounded to so many digits of their scale, so that a resumed run meets the same ones.
_DIGITS = 9
# A share of the range that is no simple fraction, and so gives no whole number.
_ANYWHERE = 0.381966
# A branch ends where given points leave this estimated error in the state. Folds further on would
# be the grid's.
_UNRESOLVED = 0.1
# An error counts as worse than another, such as the first point's, from this factor on.
_WORSE = 10
# Two solutions of one state have the same energy to this share, and to their grids' errors.
_SAME_STATE = 1e-7
_TABLES_OF_SETTINGS = ("grid", "solver", "parallel", "output")


@dataclass(frozen=True)
class Way:
    key: str
    start: float
    stop: float

    @classmethod
    def of(cls, key: object, start: object, stop: object) -> "Way":
        key = checked_key(key)
        way = cls(key, number(f"the start of {key}", start), number(f"the end of {key}", stop))
        if way.start == way.stop:
            raise InputError(f"{key} must be followed between two different values")
        is_physical = key.startswith((QUASI_MOMENTUM, "grid.half_width"))
        if key.partition(".")[0] in _TABLES_OF_SETTINGS and not is_physical:
            raise InputError(f"{key} is a setting of the solver, and has no branch; sweep it")
        return way

    @classmethod
    def parse(cls, text: str) -> "Way":
        key, _, span = text.partition("=")
        if not key.strip() or len(ends := span.split(":")) != 2:
            raise InputError(
                f"--over is written KEY=FROM:TO, as in model.beta=10:200, not {shown(text)}"
            )
        return cls.of(key, *ends)

    def __str__(self) -> str:
        return f"{self.key}={value_text(self.start)}:{value_text(self.stop)}"


class _Approach(NamedTuple):
    """The result before a point, and the point's state on that result's grid."""

    known: Result
    anchor: Anchor
    station: Station


class Follower:
    """Collective. `points` tells how far it has come, whatever stops it."""

    def __init__(self, way: Way, solver: PointSolver) -> None:
        self.way, self.solver = way, solver
        self.range = Range(*sorted((way.start, way.stop)))
        self.points: list[Point] = []
        self._branches = Branches()
        self._cleared: set[Hashable] = set()
        """The surroundings of the intervals that hide nothing."""
        self._trying = way.start
        places = [(way.start,), (way.stop,), (self.range.low + _ANYWHERE * self.range.span,)]
        cases = solver.cases(places)
        self.first = cases[0]
        _refuse_unfollowable(self.first)
        solver.check(places[:1], cases[:1])
        solver.choose_bins(self.first)

    def go_on(self, after_each: Callable[[], None] = lambda: None) -> None:
        """To an end of the range or of the branch. A failure ends it with a point that says why."""
        try:
            # Several BLAS threads on single vectors are slower than one.
            with threadpool_limits(1, "blas"):
                for _ in self._steps():
                    after_each()
        except WriteError:
            raise
        except KeyboardInterrupt:
            self.points.append(Point((self._trying,)))
            raise
        except (ParbdgError, Interrupted) as error:
            is_stop = isinstance(error, StoppedError | Interrupted)
            note = str(error)
            if isinstance(error, Interrupted):
                note = f"stopped {error}; go on with --resume"
            point = Point((self._trying,), "stopped" if is_stop else "failed", notes=[note])
            self.points.append(point)
            after_each()
            if is_stop:
                where = setting(self.solver.keys, point.place)
                raise StoppedError(f"at {where}: {note}") from None

    def _steps(self) -> Iterator[None]:
        if not self.points:
            self.points.append(self._first_point(self.first))
        in_a_row = 0
        may_start_again = self.first.state.find == "lowest"
        while True:
            if may_start_again and self._is_unstable_at_once():
                may_start_again = False
                self._start_again()
            wish = self._update_events(bisects=in_a_row % _BISECT_EVERY == _BISECT_EVERY - 1)
            yield
            if not wish and self._has_ended():
                return
            if len(self.points) >= _MOST_POINTS:
                raise SolverError(f"the branch is not finished after {_MOST_POINTS} points")
            in_a_row = in_a_row + 1 if wish else 0
            for attempt in range(_ATTEMPTS):
                try:
                    self._add_point(wish, _NEARER**attempt)
                    break
                except SolverError as error:
                    if attempt == _ATTEMPTS - 1:
                        raise
                    self.solver.monitor.note(f"{error}; trying a shorter step")

    def _first_point(self, case: Case) -> Point:
        heading = 1 if self.way.stop > self.way.start else -1
        return self._solved(self.way.start, Course(heading, LONGEST_STEP), case)

    def _is_unstable_at_once(self) -> bool:
        if len(self.points) != 2 or _course_of(self.points[1]).fold:
            return False
        return _result_of(self.points[1]).ground.stability != "minimum"

    def _start_again(self) -> None:
        """There may be many lowest states, as at a Rabi coupling of 0, of which one stays so."""
        self.solver.monitor.note("choosing the lowest state that goes on as a minimum")
        heading = _course_of(self.points[0]).heading
        inside = self._case_at(self.way.start + heading * TO_A_USUAL_VALUE * self.range.span)
        with suppress(SolverError):
            lowest = self.solver.finish(self.solver.new_run(inside))
            self.points[:] = [self._first_point(started(self.first, lowest))]

    def _add_point(self, wish: Wish | None, share: float) -> None:
        if wish:
            start = self.points[wish.interval].value
            self._insert(wish.interval, start + share * (wish.value - start))
        else:
            self._extend(share)

    def _update_events(self, bisects: bool) -> Wish | None:
        """Also gives the first wish."""
        events, wish = self.solver.team.decide(lambda: self._survey(bisects))
        for point, event in zip(self.points[1:], events, strict=True):
            point.event = event
        return wish

    def _survey(self, bisects: bool) -> tuple[list[Event | None], Wish | None]:
        self._branches.join([_result_of(point) for point in self.points])
        survey = Survey(self.points, self._branches, self.range)
        intervals = range(len(self.points) - 1)
        events = [survey.event(index) for index in intervals]
        for index in intervals:
            if (surroundings := survey.surroundings(index)) not in self._cleared:
                if wish := survey.wish(index, bisects):
                    return events, wish
                self._cleared.add(surroundings)
        return events, None

    def _has_ended(self) -> bool:
        last = self.points[-1]
        return bool(last.end) or last.value == self.range.end(_course_of(last).heading)

    def _case_at(self, value: float) -> Case:
        (case,) = self.solver.cases([(value,)])
        return case

    @contextmanager
    def _anchored(self, point: Point) -> Iterator[tuple[Anchor, Station]]:
        solver = self.solver
        solver.monitor.stage(f"along the branch from {setting(solver.keys, point.place)}")
        with ExitStack() as cleanup:
            anchor = Anchor(
                _result_of(point),
                point.value,
                self._case_at,
                self.range,
                solver.team,
                solver.monitor,
                cleanup,
            )
            yield anchor, anchor.station(_course_of(point).heading)

    def _extend(self, share: float) -> None:
        last = self.points[-1]
        self._trying = last.value
        with self._anchored(last) as (anchor, here):
            there, step, fold = next_stop(anchor.curve, here, share * _course_of(last).step)
            error = anchor.spacing_error(here)
        if reason := self._lack_of_resolution(error):
            last.end = End(last.value, there.value, reason)
            last.notes = [*last.notes, f"{last.end}: {reason}"]
            return
        course = Course(there.heading, step, (fold.value, fold.error) if fold else None)
        self.points.append(self._next_point(course, _Approach(_result_of(last), anchor, there)))

    def _insert(self, index: int, value: float) -> None:
        before, after = self.points[index : index + 2]
        self._trying = value
        course = replace(_course_of(before), fold=None)
        try:
            with self._anchored(before) as (anchor, here):
                there = reach(anchor.curve, here, value)
                _check_connection(anchor, there, before, after)
        except TurnedError:
            self.solver.monitor.note("a step has jumped to another branch; going back")
            del self.points[index + 1 :]
            _course_of(before).step *= _NEARER**2
            return
        approach = _Approach(_result_of(before), anchor, there)
        self.points.insert(index + 1, self._next_point(course, approach))

    def _lack_of_resolution(self, error: float) -> str | None:
        is_given = self.first.grid.points is not None
        # An automatic grid misses its goal only when it can grow no further.
        if error <= (_UNRESOLVED if is_given else max(self.first.solver.tolerance, SMALLEST_GOAL)):
            return None
        with self._anchored(self.points[0]) as (anchor, first):
            if error <= _WORSE * anchor.spacing_error(first):
                return None
        grid = "grid.points" if is_given else "the largest automatic grid"
        return f"{grid} no longer resolves the state"

    def _rounded(self, value: float) -> float:
        if value in (self.range.low, self.range.high):
            return value
        rounded = round(value, _DIGITS - floor(log10(self.range.scale(value))))
        return min(max(rounded, self.range.low), self.range.high)

    def _next_point(self, course: Course, approach: _Approach) -> Point:
        value = self._rounded(approach.station.value)
        case = started(self._case_at(value), approach.known)
        case = replace(case, state=State(case.state.imprint, "nearest"))
        return self._solved(value, course, case, approach)

    def _solved(
        self, value: float, course: Course, case: Case, approach: _Approach | None = None
    ) -> Point:
        self._trying = value
        file = next_file(self.points)
        self._announce(value, course)
        case = with_enough_modes(case, approach and approach.known.case, self._checkpointed(file))
        result = self._result(case, file, approach)
        while longer := with_more_modes(case, result):
            self.solver.monitor.note("a mode of negative energy lies above the list; extending it")
            case = longer
            result = self._result(case, file, approach)
        notes = [*result.warnings, *partner_warnings(result)]
        return Point((value,), "done", result, file, notes, course=course)

    def _result(self, case: Case, file: str, approach: _Approach | None) -> Result:
        self._clear_for(case, file)
        run = self.solver.new_run(case, file)
        if approach is None:
            return self.solver.finish(run)
        run.beginning = approach.anchor.beginning(case, approach.station)
        try:
            result = self.solver.finish(run)
            if result.case.grid == approach.known.case.grid:
                return result
        except NotConvergedError:
            self.solver.monitor.note("the modes need guesses from coarser grids; starting again")
            run = self.solver.new_run(case, file)
            run.follows = True
            self.solver.discard(f"{file}.checkpoint")
            result = self.solver.finish(run)
        _check_same_state(result, approach)
        return result

    def _announce(self, value: float, course: Course) -> None:
        ahead = abs(self.range.end(course.heading) - value) / self.range.span
        expected = len(self.points) + 1 + ceil(ahead / LONGEST_STEP)
        self.solver.monitor.point(len(self.points), expected, setting(self.solver.keys, (value,)))

    def _checkpointed(self, file: str) -> Case | None:
        """The case that an earlier attempt under this name has left unfinished."""
        team, folder = self.solver.team, self.solver.folder
        if folder is None or not team.decide((path := folder / f"{file}.checkpoint").exists):
            return None
        return SavedRun(team, path).case

    def _clear_for(self, case: Case, file: str) -> None:
        """Of what an earlier attempt has left, only a checkpoint of this case stays."""
        self.solver.discard(file)
        stored = self._checkpointed(file)
        if stored and first_difference(stored, with_grid_of(case, stored)):
            self.solver.discard(f"{file}.checkpoint")


def _result_of(point: Point) -> Result:
    assert point.result is not None
    return point.result


def _course_of(point: Point) -> Course:
    assert point.course is not None
    return point.course


def _refuse_unfollowable(case: Case) -> None:
    if case.solver.selection:
        raise InputError(
            "follow needs all the lowest modes to see a change of stability coming; leave out "
            "solver.parity and solver.probe"
        )
    if case.grid.relax_cell:
        raise InputError("follow keeps the cell as it is; leave out grid.relax_cell, or sweep")


def _uncertainty(first: Result, second: Result) -> float:
    """Of a comparison of energies, as a share of 1 + their size."""
    if first.case.grid == second.case.grid:
        return _SAME_STATE
    return _SAME_STATE + sum(grid_error(result, "spacing") for result in (first, second))


def _check_connection(anchor: Anchor, there: Station, before: Point, after: Point) -> None:
    """Another count of negative directions marks a bifurcation, or a jump past a narrow one."""
    old, new = _result_of(before), _result_of(after)
    if old.ground.negative_directions != new.ground.negative_directions:
        energy = reach(anchor.curve, there, after.value).state.energy
        if abs(energy - new.ground.energy) > _uncertainty(old, new) * (1 + abs(energy)):
            raise TurnedError


def _check_same_state(result: Result, approach: _Approach) -> None:
    """On its way over other grids, a state beside a fold may slip back to the known one's side."""
    known, _, station = approach
    states = (result.ground, known.ground, station.state)
    found, before, wanted = (float(state.mu @ state.populations) for state in states)
    allowed = abs(wanted - before) / 2 + _WORSE * _uncertainty(result, known) * (1 + abs(wanted))
    if abs(found - wanted) > allowed:
        raise SolverError("the state changes too much on another grid")
