"""What a sweep knows of each point, and the table of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple, get_args

from parbdg.result import Result
from parbdg.storage.columns import Columns
from parbdg.storage.series_columns import series_columns
from parbdg.sweeps.scan import Place

Status = Literal["pending", "done", "failed", "stopped", "beyond"]
STATUSES = get_args(Status)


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


class Event(NamedTuple):
    """A fold, or another place where the stability goes from `old` to `new`."""

    kind: Literal["fold", "stability"]
    value: float
    error: float
    """An estimate, which leaves out the error of the grid."""
    old: str
    new: str

    def __str__(self) -> str:
        turn = f"turns from {self.old} to {self.new}"
        if self.kind == "stability":
            return f"{turn} at {self.value:.9g}"
        fold = f"fold at {self.value:.9g}"
        return fold if self.old == self.new else f"{fold}, where it {turn}"


@dataclass
class Course:
    """How `follow` came to a point, and how it goes on from there."""

    heading: int
    """1 where the value rises, and -1 where it falls."""
    step: float
    """The arclength to try next."""
    fold: tuple[float, float] | None = None
    """The value and the error of the one just before this point."""


@dataclass
class Point:
    place: Place
    status: Status = "pending"
    result: Result | None = None
    file: str = ""
    notes: Sequence[str] = ()
    """Why it has no result, or its result's warnings."""
    end: End | None = None
    """On the last point of a branch."""
    course: Course | None = None
    event: Event | None = None
    """What `follow` has located since the point before."""

    @property
    def value(self) -> float:
        """Of the last key."""
        return self.place[-1]


def was_followed(points: Sequence[Point]) -> bool:
    return any(point.course for point in points)


def changes(points: Sequence[Point]) -> dict[int, Change]:
    """Along the last key, by the index of the point after each."""
    solved = [(n, p, p.result.ground.stability) for n, p in enumerate(points) if p.result]
    return {
        index: Change(before.value, after.value, old, new)
        for (_, before, old), (index, after, new) in pairwise(solved)
        if old != new and before.place[:-1] == after.place[:-1]
    }


def events(points: Sequence[Point]) -> list[Event]:
    """A sweep with given steps knows only that a change lies between two of them."""
    if was_followed(points):
        return [point.event for point in points if point.event]
    return [
        Event("stability", (before + after) / 2, abs(after - before) / 2, old, new)
        for before, after, old, new in changes(points).values()
    ]


def event_texts(points: Sequence[Point]) -> list[str]:
    """What happens at each point, if anything."""
    turns = {} if was_followed(points) else changes(points)
    happenings = [(turns.get(n), point.event, point.end) for n, point in enumerate(points)]
    return ["; ".join(map(str, filter(None, each))) for each in happenings]


def needs_verdicts(points: Sequence[Point]) -> bool:
    is_unusual = (p.end or (p.result and not p.result.ground.is_real_minimum) for p in points)
    return was_followed(points) or any(is_unusual)


def point_columns(keys: Sequence[str], points: Sequence[Point], verdicts: bool) -> Columns:
    first, last = series_columns([point.result for point in points], verdicts)
    return {
        **{key: [point.place[n] for point in points] for n, key in enumerate(keys)},
        "status": [point.status for point in points],
        **first,
        "file": [point.file if point.result else "" for point in points],
        "note": ["; ".join(point.notes) for point in points],
        **last,
        **({"event": event_texts(points)} if verdicts else {}),
    }


def point_file(index: int, count: int = 1) -> str:
    """The names of `count` points have one length, so that they sort."""
    return f"point-{index:0{max(3, len(str(count - 1)))}}.h5"


def next_file(points: Sequence[Point]) -> str:
    """For one more point, wherever it is to stand among these."""
    numbers = (int(point.file.removeprefix("point-").removesuffix(".h5")) for point in points)
    return point_file(max(numbers, default=-1) + 1)
