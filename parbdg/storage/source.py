"""What a result needs of the run or the file that holds its data."""

import os
from collections.abc import Mapping
from typing import Protocol

from parbdg.arrays import Array, Box
from parbdg.case import Case
from parbdg.case.arrays import sources
from parbdg.parallel.team import Team


class Source(Protocol):
    """Where a result's data lives. Paths are those of the result file."""

    team: Team
    box: Box
    table: dict[str, Array]
    """The small datasets."""
    partial: bool

    @property
    def is_real_minimum(self) -> bool: ...

    def as_start(self) -> sources.Source: ...

    def read(self, path: str, row: int | None = None) -> Array: ...

    def save(self, path: str | os.PathLike[str], force: bool) -> None: ...

    def picklable_case(self) -> Case: ...


def below(table: Mapping[str, Array], group: str, leaf: str = "") -> dict[str, Array]:
    return {
        path.removeprefix(group).removesuffix(leaf): values
        for path, values in table.items()
        if path.startswith(group) and path.endswith(leaf)
    }
