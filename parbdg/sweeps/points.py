"""What a sweep knows of each point, and the table of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import isnan
from typing import Any, Literal, NamedTuple

from parbdg.arrays import AXIS_NAMES
from parbdg.result import Result
from parbdg.storage.columns import Columns


class Change(NamedTuple):
    """Between two neighbouring values the stability goes from `old` to `new`."""

    before: float
    after: float
    old: str
    new: str

    def __str__(self) -> str:
        return f"turns from {self.old} to {self.new} {_between(self)}"


class End(NamedTuple):
    """The last value at which the branch was found, and the nearest at which it was not."""

    before: float
    after: float
    reason: str

    def __str__(self) -> str:
        return f"the branch ends {_between(self)}"


def _between(event: Change | End) -> str:
    return f"between {event.before:.12g} and {event.after:.12g}"


@dataclass
class Point:
    value: float
    status: Literal["pending", "done", "failed", "stopped", "beyond"] = "pending"
    result: Result | None = None
    file: str = ""
    notes: Sequence[str] = ()
    """Why it has no result, or its result's warnings."""
    end: End | None = None
    """On the last point of a branch."""


def changes(points: Sequence[Point]) -> dict[int, Change]:
    """By the index of the point after each."""
    solved = [(n, p.value, p.result.ground.stability) for n, p in enumerate(points) if p.result]
    return {
        index: Change(before, after, old, new)
        for (_, before, old), (index, after, new) in pairwise(solved)
        if old != new
    }


def events(points: Sequence[Point]) -> list[str]:
    """What happens at each point, if anything."""
    turns = changes(points)
    return ["; ".join(str(e) for e in (turns.get(n), p.end) if e) for n, p in enumerate(points)]


def needs_verdicts(points: Sequence[Point]) -> bool:
    return any(p.end or (p.result and not p.result.ground.is_real_minimum) for p in points)


def _quantities(result: Result, verdicts: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those before and after the note. A list gives a column for each component, axis or mode."""
    ground = result.ground
    first: dict[str, Any] = {"phase": ground.phase, "energy": ground.energy}
    last: dict[str, Any] = {}
    if in_lab := bool(result.case.lab):
        first["energy_hz"] = ground.energy_hz
    first |= {"mu": ground.mu.tolist(), "omega": result.omega.tolist()}
    if in_lab:
        first |= {"mu_hz": ground.mu_hz.tolist(), "frequency_hz": result.frequency_hz.tolist()}
        last |= {"atoms": ground.atoms.tolist(), "rms_size_um": ground.rms_size_um.tolist()}
    first["branch"] = [mode.branch for mode in result.modes]
    if ground.peaks is not None:
        last |= {n: getattr(ground, n) for n in ("peaks", "contrast", "superfluid_fraction")}
    for axis, fraction in zip(AXIS_NAMES, ground.phase_stiffness.tolist(), strict=False):
        if not isnan(fraction):
            last[f"phase_stiffness_{axis}"] = fraction
    if result.selection:
        last |= {f"{name}_share": share for name, share in sorted(result.f_sum_shares.items())}
        last["selection"] = result.selection
    if verdicts:
        names = ("stability", "negative_directions", "accounted_directions")
        last |= {name: getattr(ground, name) for name in names}
        if len(result.axes) > 1:
            last["angular_momentum"] = ground.angular_momentum
        if len(result.axes) == 2:
            last["vortices"] = len(ground.vortices)
        last["largest_growth_rate"] = result.largest_growth_rate
        last["growth_rate"] = result.growth_rate.tolist()
        if units := result.case.units:
            last["largest_growth_rate_hz"] = result.largest_growth_rate * units.hertz
            last["growth_rate_hz"] = result.growth_rate_hz.tolist()
        last["krein"] = result.krein.tolist()
    return first, last


def _spread(records: Sequence[dict[str, Any]]) -> Columns:
    """Points may differ in their quantities, and in the length of each list."""
    columns: Columns = {}
    for name in dict.fromkeys(name for record in records for name in record):
        cells = [record.get(name) for record in records]
        if lengths := [len(cell) for cell in cells if isinstance(cell, list)]:
            for n in range(max(lengths)):
                columns[f"{name}_{n + 1}"] = [c[n] if c and n < len(c) else None for c in cells]
        else:
            columns[name] = cells
    return columns


def point_columns(key: str, points: Sequence[Point], verdicts: bool) -> Columns:
    parts = [_quantities(p.result, verdicts) if p.result else ({}, {}) for p in points]
    return {
        key: [point.value for point in points],
        "status": [point.status for point in points],
        **_spread([first for first, _ in parts]),
        "file": [point.file if point.result else "" for point in points],
        "note": ["; ".join(point.notes) for point in points],
        **_spread([last for _, last in parts]),
        **({"event": events(points)} if verdicts else {}),
    }
