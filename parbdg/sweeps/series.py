"""The results of a sweep as Python sees them, just solved or read from a directory."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from parbdg.arrays import Array
from parbdg.case.lab.table import laboratory
from parbdg.errors import InputError
from parbdg.parallel.team import Team
from parbdg.plots.canvas import save_figure
from parbdg.plots.kinds import draw
from parbdg.plots.series import Line, Plane, Series
from parbdg.result import Result
from parbdg.storage.branches import Branches
from parbdg.storage.columns import Columns, as_arrays, as_html
from parbdg.storage.files import claim
from parbdg.sweeps.directory import Directory, Record
from parbdg.sweeps.points import (
    Point,
    changes,
    events,
    needs_verdicts,
    point_columns,
    point_file,
    was_followed,
)
from parbdg.sweeps.sound import LONG_WAVE, long_waves, sound_speeds

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sweep(Sequence[Result]):
    """A result for each of `values`. Points that failed or lie beyond the end are left out.

    With two keys, `key` is a pair, and so is each value.
    """

    def __init__(
        self,
        keys: tuple[str, ...],
        points: Sequence[Point],
        record: Record,
        team: Team,
        home: Path | None = None,
    ) -> None:
        """`home` is the directory that holds the results."""
        self._keys, self._points, self._record = keys, list(points), record
        self._team, self._home = team, home
        self._solved = [point for point in points if point.result]
        self._results = [point.result for point in points if point.result]
        self.key: Any = keys if len(keys) > 1 else keys[0]
        """The key that was swept."""
        self.values: Array = np.array([self._value(point) for point in self._solved])
        """The key's value for each result."""
        self.changes = list(changes(points).values())
        """Between which values of the last key the stability changes."""
        self.events = events(points)
        """The folds and changes of stability in the order met, with `kind` and `value`."""
        self.end = next((point.end for point in points if point.end), None)
        """Where the branch ends, if it does."""
        self.failures = {self._value(p): p.notes[0] for p in points if p.status == "failed"}
        """Why each failed point failed, by its value."""
        self.is_finished = not any(point.status in ("pending", "stopped") for point in points)
        """False if the sweep was stopped or interrupted."""

    def _value(self, point: Point) -> Any:
        return point.place if len(self._keys) > 1 else point.value

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, index: Any) -> Any:
        return self._results[index]

    def __repr__(self) -> str:
        first, last = self._solved[0].place, self._solved[-1].place
        spans = zip(self._keys, first, last, strict=True)
        words = [f"{len(self)} result(s)", *(f"{key} from {a:g} to {b:g}" for key, a, b in spans)]
        for kind, name in (("fold", "fold(s)"), ("stability", "change(s) of stability")):
            if count := sum(event.kind == kind for event in self.events):
                words.append(f"{count} {name}")
        if self.failures:
            words.append(f"{len(self.failures)} failed")
        if self.end:
            words.append(str(self.end))
        if not self.is_finished:
            words.append("unfinished")
        return f"<parbdg sweep: {', '.join(words)}>"

    def _columns(self, verdicts: bool) -> Columns:
        columns = point_columns(self._keys, self._solved, verdicts)
        return {name: cells for name, cells in columns.items() if name not in ("status", "file")}

    def _repr_html_(self) -> str:
        return as_html([repr(self)[1:-1]], self._columns(needs_verdicts(self._solved)))

    def table(self) -> dict[str, Array]:
        """A row for each result, as columns of equal length."""
        return as_arrays(self._columns(verdicts=True))

    @cached_property
    def branches(self) -> Array:
        """A row for each result and a column for each branch of modes, joined by overlap.

        It holds omega: negative for negative energy, and NaN where the branch is not listed.
        """
        order = np.arange(len(self))
        if not was_followed(self._points):
            order = _from_neighbour_to_neighbour(np.array([p.place for p in self._solved]))
        joined = Branches([self._results[index] for index in order])
        return joined.without_mirror_images()[np.argsort(order)]

    @property
    def sound_speeds(self) -> Array:
        """Of a sweep over the quasi-momentum: ascending, and negative against the axis."""
        if len(self._keys) > 1 or not long_waves(self._results):
            raise InputError(
                "sound_speeds needs a sweep over solver.quasi_momentum along one axis, with two "
                f"values of one sign that are at most {LONG_WAVE} in size, such as [0.01, 0.02]"
            )
        return sound_speeds(self._results)

    @property
    def sound_speeds_um_per_ms(self) -> Array:
        """`sound_speeds` in micrometres per millisecond."""
        units = laboratory(self._results[0].case.lab, "sound_speeds_um_per_ms").units
        return self.sound_speeds * units.micrometres_per_millisecond

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """A picture, or any column of the table, with the options of `parbdg plot`."""
        return draw(series_of(self._keys, self._points), kind, options).figure

    def save(self, directory: str | os.PathLike[str], force: bool = False) -> None:
        """Write the files of `parbdg sweep`. Those of another sweep are replaced only with `force`.

        After a run on several ranks, all of them must call it.
        """
        team, target = self._team, Directory(Path(directory))
        team.decide(target.create)
        with claim(team, target.table):
            if team.decide(target.files) and not force:
                raise InputError(
                    f"{target.path} holds a sweep; choose another directory, or replace it with "
                    "force=True"
                )
            if self._home and self._home.exists() and self._home.samefile(target.path):
                return
            team.decide(target.clear)
            count = len(self._points)
            points = [replace(p, file=point_file(n, count)) for n, p in enumerate(self._points)]
            for point in points:
                if point.result:
                    point.result.save(target.path / point.file)
            team.decide(lambda: target.write(self._record, self._keys, points))
            with suppress(InputError):  # The picture needs the [plot] extra.
                team.decide(lambda: save_figure(self.plot(), target.image, force=True))


def _from_neighbour_to_neighbour(places: Array) -> Array:
    """An order of the places: ascending, and in a plane to and fro along its rows."""
    _, rows = np.unique(places[:, 0], return_inverse=True)
    return np.lexsort((np.where(rows % 2, -places[:, -1], places[:, -1]), rows))


def series_of(keys: tuple[str, ...], points: Sequence[Point]) -> Series:
    """What the pictures show of these points."""
    tried = [point for point in points if point.status in ("done", "failed")]
    results = [point.result for point in tried]
    if len(keys) > 1:
        return Plane(keys, [p.place for p in points], [p.place for p in tried], results)
    values = [point.value for point in tried]
    if not was_followed(points):
        return Line(keys[0], values, results)
    return Line(keys[0], values, results, [(e.kind, e.value) for e in events(points)])


def load_sweep(directory: str | os.PathLike[str]) -> Sweep:
    """Read the directory of `parbdg sweep`, `parbdg follow` or `save`, finished or not."""
    if not isinstance(directory, str | os.PathLike):
        raise InputError(f"a sweep is loaded from a directory, not a {type(directory).__name__}")
    path = Path(directory).absolute()
    record, keys, points = Directory(Path(directory)).read()
    if not any(point.result for point in points):
        raise InputError(f"no point of the sweep in {directory} is solved")
    return Sweep(keys, points, record, Team(), path)
