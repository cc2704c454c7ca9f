"""What runs of `bump` do on one rank, and what of it would need messages. A child process."""

import pickle
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any, NamedTuple

from benchmarks.shared.children import Record, serve
from benchmarks.shared.hooks import wrap
from parbdg import GridWarning, read_case, solve
from parbdg.arrays import Array
from parbdg.bdg import labels
from parbdg.bdg.correction import coarse_space, corrector
from parbdg.bdg.correction.method import Method
from parbdg.bdg.correction.trap_basis import TrapBasis
from parbdg.eigen import blocks, lobpcg
from parbdg.eigen.definite import solver, window
from parbdg.grid import axis as lines
from parbdg.grid.folded import FoldedField
from parbdg.grid.row_teams import RowTeams
from parbdg.grid.space import Space
from parbdg.parallel.monitor import Monitor
from parbdg.parallel.pencils import Pencils
from parbdg.parallel.resources import keep_freed_memory
from parbdg.parallel.team import Team
from parbdg.states.energy import resolved_on
from parbdg.storage import writer

EXAMPLE = "bump"
Call = Callable[..., Any]


class Event(NamedTuple):
    """On a grid of `points` on each axis. Fields have a `size` in bytes for each point.

    Kinds that take time: work, serial (not shared out), and the line maps kinetic and dense.
    `detail` is the axis of a transpose, the source of an interpolation, or the rows dealt.
    """

    kind: str
    points: int
    in_row_team: bool = False
    size: int = 0
    detail: int = 0


class _Tracer:
    """A step is a list of rows that could share a batch. A row sums the amount of each event."""

    def __init__(self) -> None:
        self.steps: list[Record] = []
        self.stage, self.points, self.in_row_team, self.kind = "", 0, False, "work"
        self.stand_ins: dict[int, int] = {}
        self._since = process_time()
        self.begin()

    def begin(self, dealt: bool = False) -> None:
        self.row: defaultdict[Event, float] = defaultdict(float)
        self.steps.append({"stage": self.stage, "dealt": dealt, "rows": [self.row]})

    def clock(self) -> None:
        now = process_time()
        self.row[Event(self.kind, self.points, self.in_row_team)] += now - self._since
        self._since = now

    def note(self, kind: str, size: int = 0, detail: int = 0) -> None:
        self.row[Event(kind, self.points, self.in_row_team, size, detail)] += 1

    def switch(self, **state: Any) -> Record:
        """Returns the state before."""
        self.clock()
        before = {name: getattr(self, name) for name in state}
        vars(self).update(state)
        return before

    def during(self, **state: Any) -> Call:
        def watcher(call: Call, *args: Any, **options: Any) -> Any:
            before = self.switch(**state)
            result = call(*args, **options)
            self.switch(**before)
            return result

        return watcher

    def rows(self, count: int, dealt: bool) -> Iterator[slice]:
        before = self.switch(in_row_team=dealt)
        self.begin(dealt)
        for index in range(count):
            if index:
                self.row = defaultdict(float)
                self.steps[-1]["rows"].append(self.row)
            yield slice(index, index + 1)
            self.clock()
        self.switch(**before)
        self.begin()

    def new_stage(self, title: str) -> None:
        self.switch(stage=title)
        self.begin()


_TRACER = _Tracer()


class _Rows:
    """In place of a list of batches: one row at a time, under the tracer's eyes."""

    def __init__(self, dealt: bool, count: int, size: int) -> None:
        self.dealt, self.count = dealt, count

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[slice]:
        return _TRACER.rows(self.count, self.dealt)


def _size(fields: Array) -> int:
    return prod(fields.shape[:-3]) * fields.itemsize


def _watch_fields(tracer: _Tracer) -> None:
    def line_map(call: Call, pencils: Pencils, mapping: Call, field: Array, axis: int) -> Any:
        tracer.switch(points=min(pencils.shape))
        tracer.note("call")
        kind = "kinetic" if field.itemsize == 8 else "dense"
        return tracer.during(kind=kind)(call, pencils, mapping, field, axis)

    def transpose(call: Call, pencils: Pencils, field: Array, axis: int) -> Any:
        # The estimate of the grid's error refines one axis at a time.
        tracer.switch(points=min(pencils.shape))
        tracer.note("transpose", field.nbytes // tracer.points**3, axis)
        return call(pencils, field, axis)

    def receive(call: Call, space: Space, piece: Any) -> Any:
        source, target = piece.axes[0].points, space.axes[0].points
        fields = tracer.during(kind="dense", points=max(source, target))(call, space, piece)
        tracer.switch(points=target)
        tracer.note("receive", _size(fields), source)
        return fields

    def move(kind: str, call: Call, row_teams: RowTeams, fields: Array, *args: int) -> Any:
        # On one rank, the only row team has all rows.
        tracer.switch(points=min(row_teams.whole.pencils.shape))
        tracer.note(kind, _size(fields) // max(len(fields), 1), len(fields))
        return call(row_teams, fields, *args)

    def copy(call: Call, row_teams: RowTeams, fields: Array) -> Any:
        tracer.note("copy", _size(fields))
        return call(row_teams, fields)

    def unfold(call: Call, field: FoldedField, *args: Any) -> Any:
        tracer.switch(points=field.axes[0].points)
        tracer.note("unfold", 8)
        return call(field, *args)

    wrap(lines, "map_lines", line_map)
    for name in ("descend", "ascend"):
        wrap(Pencils, name, transpose)
    wrap(Space, "receive", receive)
    for name in ("deal", "collect"):
        wrap(RowTeams, name, partial(move, name))
    wrap(RowTeams, "copy", copy)
    wrap(FoldedField, "components", unfold)
    wrap(writer, "_write_block", tracer.during(kind="disk"))


def _watch_collectives(tracer: _Tracer) -> None:
    def collective(kind: str, measure: Call, call: Call, *args: Any) -> Any:
        result = call(*args)
        tracer.note(kind, tracer.during(kind="tracing")(measure, result))
        return result

    for name in ("sum", "agreed_sum", "max"):
        wrap(Team, name, partial(collective, "allreduce", lambda total: total.nbytes))
    wrap(blocks, "grams", partial(collective, "allreduce", lambda g: sum(m.nbytes for m in g)))
    wrap(Team, "share", partial(collective, "broadcast", lambda value: len(pickle.dumps(value))))
    wrap(Team, "gather", partial(collective, "gather", lambda _: 0))


def _watch_solver(tracer: _Tracer) -> None:
    def take(call: Call, *args: Any) -> Any:
        values = call(*args)
        # Until they are put back, every rank of a row team works on all of the coarse values.
        tracer.switch(kind="serial" if tracer.in_row_team else tracer.kind)
        return values

    def put(call: Call, *args: Any) -> None:
        tracer.switch(kind="work")
        call(*args)

    def unknowns(actual: int) -> int:
        return tracer.stand_ins.get(actual, actual)

    for module in (lobpcg, corrector, solver, window):
        vars(module)["batches"] = partial(_Rows, module is corrector)
    wrap(Monitor, "stage", lambda call, monitor, title: tracer.new_stage(title))
    wrap(coarse_space.CoarsePlaces, "take", take)
    wrap(coarse_space.CoarsePlaces, "put", put)
    for owner, name in (
        (Team, "decide"),
        (coarse_space, "pointwise_matrix"),
        (coarse_space, "lowest_functions"),
    ):
        wrap(owner, name, tracer.during(kind="serial"))
    wrap(corrector.Corrector, "__init__", tracer.during(in_row_team=True))
    wrap(TrapBasis, "fields", tracer.during(in_row_team=True))
    Method.unknowns = property(lambda method: unknowns(prod(method.shape) * method.width))  # type: ignore[assignment, method-assign]


def _run(points: int, settings: list[str], stand_in: int | None = None) -> list[Record]:
    """With a `stand_in`, the finest grid has the coarse space and window of so many points."""
    tracer = _TRACER
    tracer.steps, tracer.points = [], points
    tracer.stand_ins = {points**3: (stand_in or points) ** 3}
    tracer.new_stage("ground state")
    result = solve(read_case(EXAMPLE, [f"grid.points={points}", *settings]))
    tracer.new_stage("output")
    with TemporaryDirectory() as scratch:
        result.save(Path(scratch, "result.h5"))
    tracer.clock()
    return [step | {"rows": [list(row.items()) for row in step["rows"]]} for step in tracer.steps]


def trace(runs: list[Record]) -> Record:
    """Runs that stand in for a larger grid come last."""
    warnings.simplefilter("ignore", GridWarning)
    keep_freed_memory()
    for watch in (_watch_fields, _watch_collectives, _watch_solver):
        watch(_TRACER)
    traces = []
    for run in runs:
        if run.get("stand_in"):
            # As on a large grid, labels are worked out on a coarser level.
            wrap(labels, "label_grid", lambda _, problem, state: resolved_on(problem, state, 1))
        traces.append(_run(**run))
    return {"traces": traces}


if __name__ == "__main__":
    serve(trace)
