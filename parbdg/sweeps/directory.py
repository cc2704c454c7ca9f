"""The files of a sweep, and the record that tells one sweep from another."""

import csv
import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from itertools import pairwise
from pathlib import Path
from typing import Any, TextIO, cast

from parbdg.case import Case, first_difference, parse_case, stored_inputs, to_toml
from parbdg.case.arrays.sources import ArrayFile
from parbdg.errors import InputError
from parbdg.parallel.team import Team
from parbdg.result import load
from parbdg.storage.columns import write_csv
from parbdg.storage.files import discard, when_whole, write_error
from parbdg.sweeps.points import (
    STATUSES,
    Course,
    End,
    Event,
    Point,
    needs_verdicts,
    point_columns,
    point_file,
)

Record = dict[str, Any]
_OURS = re.compile(r"point-\d{3,}\.h5(\.checkpoint|\.partial)?|sweep\.(csv|json|png)")
# What the record holds of a point beside the table, under the name of its file.
_EXTRAS = {"end": End, "course": Course, "event": Event}
_DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, csv.Error)


def record_of(over: str, first: Case) -> Record:
    """`first` is the case of the first point."""
    digests = []
    for potential in first.trap.potentials.values():
        # The case's text does not show the values in these files.
        if isinstance(potential, ArrayFile):
            with potential.path.open("rb") as stream:
                digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    from_python = {
        component: f"{point_file(0)}:/{name}"
        for name, component in stored_inputs(first).items()
        if not isinstance(first.trap.potentials[component], ArrayFile)
    }
    return {"over": over, "case": to_toml(first, from_python), "array": " ".join(digests) or None}


class Directory:
    """For one rank to use."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.table, self.image, self._record = (
            path / f"sweep.{suffix}" for suffix in ("csv", "png", "json")
        )

    def point(self, index: int, count: int = 1) -> Path:
        return self.path / point_file(index, count)

    def create(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"the output {self.path} is a file; a sweep needs a directory")
        try:
            self.path.mkdir(exist_ok=True)
        except OSError as error:
            raise write_error(self.path, error) from None

    def goes_on(self, record: Record, first: Case, force: bool, resume: bool) -> bool:
        """Whether this sweep is here already and is to be resumed. Refuses what is in the way."""
        if not self.files():
            return False
        difference = self._difference(record, first)
        if resume and not difference:
            return True
        if not force:
            raise InputError(
                f"{self.path} holds another sweep: {difference}. "
                "Choose another directory, or replace it with --force"
                if difference
                else f"{self.path} holds this sweep already; go on with --resume, "
                "or start afresh with --force"
            )
        doomed = {file.resolve() for file in self.files()}
        for source in (first.solver.start, *first.trap.potentials.values()):
            if isinstance(source, ArrayFile) and source.path.resolve() in doomed:
                raise InputError(f"--force would delete {source.path}, which the case reads")
        return False

    def clear(self) -> None:
        """Remove an earlier sweep's files, and no others."""
        try:
            # The record goes first, so that no half-cleared directory can be resumed.
            for file in (self._record, *self.files()):
                file.unlink(missing_ok=True)
        except OSError as error:
            raise write_error(file, error) from None

    def discard_unlisted(self, points: Sequence[Point]) -> None:
        listed = {point.file for point in points}
        discard(*(f for f in self.files() if f.suffix == ".h5" and f.name not in listed))

    def write(self, record: Record, keys: Sequence[str], points: Sequence[Point]) -> None:
        """The record, and then the table."""
        extras = {point.file: own for point in points if (own := _extras(point))}
        with _replacing(self._record) as stream:
            json.dump(record | {"points": extras}, stream, indent=2)
        with _replacing(self.table) as stream:
            write_csv(stream, point_columns(keys, points, needs_verdicts(points)))

    def read(self) -> tuple[Record, tuple[str, ...], list[Point]]:
        """What `write` was given."""
        with self._reading(self.table), self.table.open(encoding="utf-8", newline="") as stream:
            reader = csv.DictReader(stream)
            names = list(reader.fieldnames or ())
            keys = tuple(names[: names.index("status")])
            points = [_point_of(row, keys) for row in reader]
        record = {}
        if self._record.exists():
            with self._reading(self._record):
                record = json.loads(self._record.read_bytes())
                _add_extras(points, record.pop("points", None))
        for point in points:
            point.result = load(self.path / point.file) if point.file else None
        return record, keys, points

    @contextmanager
    def _reading(self, file: Path) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            reason = error.strerror if isinstance(error, OSError) else "it is damaged"
            raise InputError(
                f"{self.path} holds no sweep: cannot read {file.name}: {reason}"
            ) from None

    def files(self) -> list[Path]:
        try:
            names = [file.name for file in self.path.iterdir()]
        except OSError as error:
            raise write_error(self.path, error) from None
        return [self.path / name for name in names if _OURS.fullmatch(name)]

    def _difference(self, record: Record, first: Case) -> str | None:
        try:
            stored = json.loads(self._record.read_bytes())
            over, case, digest = stored["over"], parse_case(stored["case"]), stored["array"]
        except _DAMAGE:
            return f"its {self._record.name} is missing or damaged"
        if over != record["over"]:
            return f"--over ({over} against {record['over']})"
        changed = "trap.potential has other values" if digest != record["array"] else None
        return first_difference(case, first) or changed


def _extras(point: Point) -> dict[str, Any]:
    course = point.course and astuple(point.course)
    values = {"end": point.end, "course": course, "event": point.event}
    return {name: value for name, value in values.items() if value}


def _add_extras(points: Sequence[Point], extras: dict[str, Any] | None) -> None:
    if extras is None:
        # The first records had none.
        for last, point in pairwise(points):
            if last.status == "done" and point.status == "beyond":
                last.end = End(last.value, point.value, "; ".join(point.notes))
        return
    for point in points:
        for name, values in extras.get(point.file, {}).items():
            setattr(point, name, _EXTRAS[name](*values))


def _point_of(row: dict[str, str], keys: Sequence[str]) -> Point:
    if not keys or row["status"] not in STATUSES:
        raise ValueError
    place = tuple(float(row[key]) for key in keys)
    notes = [row["note"]] if row["note"] else []
    return Point(place, cast(Any, row["status"]), file=Path(row["file"]).name, notes=notes)


@contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    with when_whole(Team(), path, force=True) as temporary:
        try:
            with temporary.open(
                "w", encoding="utf-8", errors="backslashreplace", newline=""
            ) as text:
                yield text
        except OSError as error:
            raise write_error(path, error) from None
