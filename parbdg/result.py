"""The result that users get: the stored data, with the tables and pictures that show it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parbdg.arrays import Array
from parbdg.errors import InputError
from parbdg.storage.columns import as_arrays, as_html, mode_columns
from parbdg.storage.reader import PARTIAL, RESULT
from parbdg.storage.result import PARITY_LETTERS, ResultData
from parbdg.storage.result_file import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ResultData):
    """The stationary state and the modes of a case.

    After a run on several ranks, each rank sees its own `box` of every field, and all ranks
    must ask for a field together.
    """

    def __repr__(self) -> str:
        words = [self.ground.phase]
        if self.ground.stability != "minimum":
            words.append(self.ground.stability)
        words.append("grid " + " x ".join(str(len(axis)) for axis in self.axes))
        words.append(f"{len(self.omega)} {'selected modes' if self.selection else 'modes'}")
        if self.partial:
            words.append("partial")
        if self.warnings:
            words.append(f"{len(self.warnings)} warning(s)")
        return f"<parbdg.Result: {', '.join(words)}>"

    def _repr_html_(self) -> str:
        notes = [repr(self)[1:-1], repr(self.ground)[1:-1], self.selection, *self.warnings]
        columns = mode_columns(self, brief=True)
        if any("n" in letters for letters in columns["parity"]):
            notes.append(f"parity: {PARITY_LETTERS}")
        return as_html(notes, columns)

    def table(self) -> dict[str, Array]:
        """A row for each mode, as columns of equal length."""
        return as_arrays(mode_columns(self))

    def plot(self, kind: str = "spectrum", **options: Any) -> "Figure":
        """A picture, with the options of `parbdg plot`, and `ax` to draw into."""
        from parbdg.plots import plot  # Most runs draw nothing, and start sooner without it.

        return plot(self, kind, **options)


def load(path: str | os.PathLike[str], partial: bool = False) -> Result:
    """Read a result file. Fields are read only when they are asked for.

    With `partial`, the file may hold the converged modes of a run that failed. Modes may be
    missing between them.
    """
    kinds = (RESULT, PARTIAL) if partial else (RESULT,)
    stored = Stored(Path(path), *kinds)
    try:
        result = Result(stored.case, stored)
        result.modes  # noqa: B018  (a damaged table should fail here, not in the caller)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged or incomplete: {error}") from None
    return result
