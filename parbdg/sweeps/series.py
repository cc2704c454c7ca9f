"""A sweep from Python, with its results in memory."""

import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from parbdg.arrays import Array
from parbdg.case import Case
from parbdg.case.lab.table import laboratory
from parbdg.case.overrides import Overrides
from parbdg.case.tables.settings import ArrayInput
from parbdg.errors import InputError, SolverError
from parbdg.parallel.monitor import Monitor
from parbdg.plots import plot_sweep
from parbdg.result import Result
from parbdg.run.solve import team_of, warn, watching, with_start
from parbdg.storage.columns import Columns, as_arrays, as_html
from parbdg.sweeps.points import Point, changes, needs_verdicts, point_columns
from parbdg.sweeps.scan import Scan
from parbdg.sweeps.sound import LONG_WAVE, long_waves, sound_speeds
from parbdg.sweeps.walk import Walk

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sweep(Sequence[Result]):
    """A result for each of `values`. Points that failed or lie beyond the end are left out."""

    def __init__(self, key: str, points: Sequence[Point]) -> None:
        self.key = key
        self._points = [point for point in points if point.result]
        self._results = [point.result for point in points if point.result]
        self.values: Array = np.array([point.value for point in self._points])
        self.changes = list(changes(points).values())
        """Where the stability changes."""
        self.end = next((point.end for point in points if point.end), None)
        """Where the branch ends, if it does."""
        self.failures = {p.value: p.notes[0] for p in points if p.status == "failed"}

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, index: Any) -> Any:
        return self._results[index]

    def __repr__(self) -> str:
        words = [
            f"{len(self)} result(s), {self.key} from {self.values[0]:g} to {self.values[-1]:g}"
        ]
        if self.changes:
            words.append(f"{len(self.changes)} change(s) of stability")
        if self.failures:
            words.append(f"{len(self.failures)} failed")
        if self.end:
            words.append(str(self.end))
        return f"<parbdg sweep: {', '.join(words)}>"

    def _columns(self, verdicts: bool) -> Columns:
        columns = point_columns(self.key, self._points, verdicts)
        return {name: cells for name, cells in columns.items() if name not in ("status", "file")}

    def _repr_html_(self) -> str:
        return as_html([repr(self)[1:-1]], self._columns(needs_verdicts(self._points)))

    def table(self) -> dict[str, Array]:
        """A row for each result, as columns of equal length."""
        return as_arrays(self._columns(verdicts=True))

    @property
    def sound_speeds(self) -> Array:
        """Of a sweep over the quasi-momentum: ascending, and negative against the axis."""
        if not long_waves(self._results):
            raise InputError(
                "sound_speeds needs a sweep over solver.quasi_momentum along one axis, with two "
                f"values of one sign that are at most {LONG_WAVE} in size, such as [0.01, 0.02]"
            )
        return sound_speeds(self._results)

    @property
    def sound_speeds_um_per_ms(self) -> Array:
        units = laboratory(self._results[0].case.lab, "sound_speeds_um_per_ms").units
        return self.sound_speeds * units.micrometres_per_millisecond

    def plot(self, kind: str = "omega", **options: Any) -> "Figure":
        return plot_sweep(self.key, self.values, self._results, kind, **options)


def sweep(
    case: Case | str | os.PathLike[str],
    key: str,
    values: Iterable[float],
    comm: Any = None,
    *,
    overrides: Overrides = (),
    start: ArrayInput | Result | None = None,
    progress: bool | None = None,
) -> Sweep:
    """The case at each value of one key, each started from the last. The rest is as for `solve`.

    With state.find = "nearest" it follows one branch. A point that fails gives a warning.
    """
    team = team_of(comm)
    scan = Scan.of(key, values)
    walk = Walk(scan, case, with_start(overrides, start), team, Monitor())
    walk.check(list(range(len(scan.values))))
    with watching(team, progress, len(scan.values)) as walk.monitor:
        walk.solve_pending()
    notes = [
        f"{'at' if point.result else 'no result at'} {scan.setting(index)}: {note}"
        for index, point in enumerate(walk.points)
        for note in point.notes
    ]
    if not any(point.result for point in walk.points):
        raise SolverError(f"every point failed; there is {notes[0]}")
    warn(team, notes)
    return Sweep(scan.key, walk.points)
