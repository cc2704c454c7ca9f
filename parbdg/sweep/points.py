"""What a sweep remembers of each point, and the table of them as CSV."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TextIO

from parbdg.storage.result import Result

Status = Literal["pending", "done", "failed", "stopped"]


@dataclass(frozen=True)
class Summary:
    """A result without its fields."""

    phase: str
    energy: float
    mu: list[float]
    omega: list[float]
    branches: list[str]
    symmetries: list[tuple[int | None, ...]]
    """Each mode's parities and angular momentum."""
    hertz: float | None

    @classmethod
    def of(cls, result: Result) -> "Summary":
        ground, modes, units = result.ground, result.modes, result.case.units
        return cls(
            ground.phase,
            ground.energy,
            ground.mu.tolist(),
            result.omega.tolist(),
            [mode.branch for mode in modes],
            [(*mode.parity, mode.angular_momentum) for mode in modes],
            units.hertz if units else None,
        )


@dataclass
class Point:
    value: float
    file: Path
    status: Status = "pending"
    summary: Summary | None = None
    notes: Sequence[str] = ()
    """Why it failed, or its result's warnings."""


def _columns(summary: Summary) -> dict[str, Sequence[object]]:
    """The quantities that have a numbered column for each component or mode."""
    columns: dict[str, Sequence[object]] = {"mu": summary.mu, "omega": summary.omega}
    if summary.hertz:
        columns["mu_hz"] = [mu * summary.hertz for mu in summary.mu]
        columns["frequency_hz"] = [omega * summary.hertz for omega in summary.omega]
    return columns | {"branch": summary.branches}


def _record(key: str, point: Point) -> dict[str, object]:
    record: dict[str, object] = {key: point.value, "status": point.status}
    if summary := point.summary:
        record |= {"phase": summary.phase, "energy": summary.energy}
        if summary.hertz:
            record["energy_hz"] = summary.energy * summary.hertz
        for name, values in _columns(summary).items():
            record |= {f"{name}_{number}": value for number, value in enumerate(values, 1)}
    note = "; ".join(point.notes)
    # A note may begin with a user's path, which a spreadsheet must not take for a formula.
    note = "'" * note.startswith(tuple("=+-@\t\r")) + note
    return record | {"file": point.file.name if summary else "", "note": note}


def write_csv(stream: TextIO, key: str, points: Sequence[Point]) -> None:
    records = [_record(key, point) for point in points]
    fullest = max(records, key=len)
    writer = csv.DictWriter(stream, list(fullest), lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
