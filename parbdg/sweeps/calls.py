"""`sweep` and `follow` from Python: results in memory, warnings as warnings, and Ctrl-C."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from parbdg.case.overrides import Overrides
from parbdg.case.tables.settings import ArrayInput
from parbdg.errors import SolverError
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.watching import team_of, warn, watching
from parbdg.result import Result
from parbdg.run.solve import with_start
from parbdg.sweeps.directory import record_of
from parbdg.sweeps.follow import Follower, Way
from parbdg.sweeps.points import Point
from parbdg.sweeps.scan import Scan, Source, setting
from parbdg.sweeps.series import Sweep
from parbdg.sweeps.solver import PointSolver
from parbdg.sweeps.walk import Walk


def sweep(
    case: Source,
    key: str | Sequence[str],
    values: Iterable[float] | Iterable[Iterable[float]],
    comm: Any = None,
    *,
    overrides: Overrides = (),
    start: ArrayInput | Result | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Solve a case at each value of a key, starting each solve from the last.

    With `state.find = "nearest"` it stays on one branch of states. A point that fails gives a
    warning, and Ctrl-C returns the finished points. The other arguments are those of `solve`.

    Args:
        key: A numeric key of the case, such as "model.beta", or a pair of keys.
        values: Its values. For two keys, a list for each; every combination is solved.
    """
    team, scan = team_of(comm), Scan.of(key, values)
    solver = PointSolver(case, with_start(overrides, start), scan.keys, team, Monitor())
    walk = Walk(scan, solver)
    walk.check(list(range(len(walk.points))))
    record = team.decide(lambda: record_of(str(scan), walk.cases[0]))
    warn(team, _work(solver, walk.solve_pending, walk.points, progress))
    return Sweep(scan.keys, walk.points, record, team)


def follow(
    case: Source,
    key: str,
    start: float,
    stop: float,
    comm: Any = None,
    *,
    overrides: Overrides = (),
    progress: bool | None = None,
) -> Sweep:
    """Follow the state of a case while a key goes from `start` towards `stop`.

    It chooses its own steps, and goes round folds, where the branch of states turns back. It ends
    where the branch leaves that range. The `events` of the sweep that it returns locate the folds
    and the changes of stability. The other arguments are those of `solve`.
    """
    team, way = team_of(comm), Way.of(key, start, stop)
    solver = PointSolver(case, overrides, (way.key,), team, Monitor())
    follower = Follower(way, solver)
    record = team.decide(lambda: record_of(str(way), follower.first))
    warn(team, _work(solver, follower.go_on, follower.points, progress))
    return Sweep(solver.keys, follower.points, record, team)


def _work(
    solver: PointSolver, work: Callable[[], None], points: list[Point], progress: bool | None
) -> list[str]:
    """Fills in the points, and returns what to warn of."""
    notes = []
    try:
        with watching(solver.team, progress, len(points) or 1) as solver.monitor:
            work()
    except KeyboardInterrupt:
        # Several ranks would each stop at another place.
        if solver.team.size > 1 or not any(point.result for point in points):
            raise
        finished = sum(point.status == "done" for point in points)
        notes.append(f"the sweep was interrupted, and holds only its {finished} finished point(s)")
    for point in points:
        where = f"{'at' if point.result else 'no result at'} {setting(solver.keys, point.place)}"
        notes += [f"{where}: {note}" for note in point.notes]
    if not any(point.result for point in points):
        raise SolverError(f"every point failed; there is {notes[0]}")
    return notes
