"""Markdown tables on standard output, and the same figures as JSON and CSV."""

import csv
import json
import platform
import shlex
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from benchmarks.shared.children import Record
from parbdg import __version__
from parbdg.errors import InputError
from parbdg.parallel.resources import usable_cores


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()


def _flat(record: Record, prefix: str = "") -> Record:
    """One CSV column for each number or text; lists stay in the JSON."""
    columns: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            columns |= _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            columns[prefix + key] = value
    return columns


class Results:
    """NAME.json and NAME.csv, rewritten with each record so that a study cut short keeps them."""

    def __init__(self, directory: Path, name: str) -> None:
        self.path = directory / name
        self.records: list[Record] = []
        try:
            directory.mkdir(parents=True, exist_ok=True)
            self.path.with_suffix(".json").touch()
        except OSError as error:
            raise InputError(f"cannot write to {directory}: {error.strerror}") from None
        self._about = {
            "command": f"python -m benchmarks.{Path(sys.argv[0]).stem} {shlex.join(sys.argv[1:])}",
            "processor": _processor(),
            "cores": usable_cores(),
            "versions": {"parbdg": __version__} | {n: version(n) for n in ("numpy", "scipy")},
        }

    def add(self, record: Record) -> None:
        self.records.append(record)
        document = self._about | {"records": self.records}
        self.path.with_suffix(".json").write_text(json.dumps(document, indent=1) + "\n")
        rows = [_flat(record) for record in self.records]
        with self.path.with_suffix(".csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            writer.writerows(rows)


class Table:
    """Prints its head at once and each row as it comes."""

    def __init__(self, *columns: str) -> None:
        self._width = len(columns)
        self.row(*columns)
        print("|" + "---|" * self._width, flush=True)

    def row(self, *cells: object) -> None:
        padded = [*map(str, cells), *[""] * (self._width - len(cells))]
        print(f"| {' | '.join(padded)} |", flush=True)


def figure(value: float) -> str:
    """Three digits, or a whole number from 100 on."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def seconds_text(seconds: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {value:.1f}" for name, value in seconds.items())


def grid_text(points: Iterable[int]) -> str:
    first, *others = points
    if others and set(others) == {first}:
        return f"{first}^{len(others) + 1}"
    return " x ".join(map(str, [first, *others]))
