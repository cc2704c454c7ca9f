"""The files of a sweep, and the record that tells one sweep from another."""

import csv
import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from parbdg.case import Case, first_difference, parse_case, to_toml
from parbdg.case.arrays.sources import ArrayFile
from parbdg.errors import InputError
from parbdg.parallel.team import Team
from parbdg.plots.branches import Series
from parbdg.result import load
from parbdg.storage.columns import write_csv
from parbdg.storage.files import when_whole, write_error
from parbdg.sweeps.points import Point, needs_verdicts, point_columns
from parbdg.sweeps.scan import Scan

_OURS = re.compile(r"point-\d{3,}\.h5(\.checkpoint|\.partial)?|sweep\.(csv|json|png)")


class Directory:
    """For one rank to use. `first` is the case of the first point."""

    def __init__(self, path: Path, scan: Scan, first: Case) -> None:
        self.path, self._scan, self._first = path, scan, first
        self.table, self.image, self._record = (
            path / f"sweep.{suffix}" for suffix in ("csv", "png", "json")
        )

    def point(self, index: int) -> Path:
        digits = max(3, len(str(len(self._scan.values) - 1)))
        return self.path / f"point-{index:0{digits}}.h5"

    def create(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"the output {self.path} is a file; a sweep needs a directory")
        try:
            self.path.mkdir(exist_ok=True)
        except OSError as error:
            raise write_error(self.path, error) from None

    def goes_on(self, force: bool, resume: bool) -> bool:
        """Whether this sweep is here already and is to be resumed. Refuses what is in the way."""
        if not self._files():
            return False
        difference = self._difference()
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
        doomed = {file.resolve() for file in self._files()}
        for source in (self._first.solver.start, *self._first.trap.potentials.values()):
            if isinstance(source, ArrayFile) and source.path.resolve() in doomed:
                raise InputError(f"--force would delete {source.path}, which the case reads")
        return False

    def start_afresh(self) -> None:
        """Remove an earlier sweep's files, and no others."""
        try:
            # The record goes first, so that no half-cleared directory can be resumed.
            for file in (self._record, *self._files()):
                file.unlink(missing_ok=True)
        except OSError as error:
            raise write_error(file, error) from None
        record = {"over": str(self._scan), "case": to_toml(self._first), "array": self._digest()}
        with _replacing(self._record) as stream:
            json.dump(record, stream, indent=2)

    def write_table(self, points: Sequence[Point]) -> None:
        with _replacing(self.table) as stream:
            write_csv(stream, point_columns(self._scan.key, points, needs_verdicts(points)))

    def _files(self) -> list[Path]:
        try:
            names = [file.name for file in self.path.iterdir()]
        except OSError as error:
            raise write_error(self.path, error) from None
        return [self.path / name for name in names if _OURS.fullmatch(name)]

    def _digest(self) -> str | None:
        """Of the potentials' files, whose values the case's text does not show."""
        digests = []
        for potential in self._first.trap.potentials.values():
            if isinstance(potential, ArrayFile):
                with potential.path.open("rb") as stream:
                    digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
        return " ".join(digests) or None

    def _difference(self) -> str | None:
        try:
            record = json.loads(self._record.read_bytes())
            over = record["over"]
            case = parse_case(record["case"])
            digest = record["array"]
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return f"its {self._record.name} is missing or damaged"
        if over != str(self._scan):
            return f"--over ({over} against {self._scan})"
        changed = "trap.potential has other values" if digest != self._digest() else None
        return first_difference(case, self._first) or changed


def read_series(directory: Path) -> Series:
    """The points that the sweep in this directory has solved or failed at."""
    table = directory / "sweep.csv"
    try:
        with table.open(encoding="utf-8", newline="") as stream:
            rows = [row for row in csv.DictReader(stream) if row["status"] in ("done", "failed")]
        key = next(iter(rows[0])) if rows else ""
        values = [float(row[key]) for row in rows]
        files = [row["file"] and directory / Path(row["file"]).name for row in rows]
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is damaged"
        raise InputError(
            f"{directory} holds no sweep: cannot read {table.name}: {reason}"
        ) from None
    return Series(key, values, [load(file) if file else None for file in files])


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
