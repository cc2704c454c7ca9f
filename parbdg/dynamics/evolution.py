"""The evolution that users get: the stored data, with the table and pictures that show it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parbdg.arrays import Array
from parbdg.case.units import time_text
from parbdg.dynamics.review import warnings_of
from parbdg.storage.columns import as_arrays, as_html
from parbdg.storage.evolution import EvolutionData
from parbdg.storage.evolution_file import Record, read_record
from parbdg.storage.frames import Frames, StoredFrames

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Evolution(EvolutionData):
    """A condensate at equally spaced times.

    After a run on several ranks, each rank sees its own `box` of every frame.
    """

    def __init__(self, record: Record, frames: Frames) -> None:
        super().__init__(record, frames, warnings_of(record))

    def __repr__(self) -> str:
        words = [
            f"{len(self.times)} frames up to {time_text(self.times[-1], self.case.units)}",
            "grid " + " x ".join(str(len(axis)) for axis in self.axes),
            self.drift_text,
        ]
        if self.warnings:
            words.append(f"{len(self.warnings)} warning(s)")
        return f"<parbdg.Evolution: {', '.join(words)}>"

    def _repr_html_(self) -> str:
        return as_html([repr(self)[1:-1], *self.warnings], self.columns())

    def table(self) -> dict[str, Array]:
        """A row for each frame, as columns of equal length."""
        return as_arrays(self.columns())

    def plot(self, kind: str = "observables", **options: Any) -> "Figure":
        """A picture, with the options of `parbdg plot`, and `ax` to draw into."""
        from parbdg.plots.kinds import draw

        return draw(self, kind, options).figure

    def animate(
        self,
        path: str | os.PathLike[str],
        kind: str = "density",
        force: bool = False,
        **options: Any,
    ) -> None:
        """Write a GIF. An existing file is replaced only with `force`."""
        from parbdg.plots.kinds import animate

        animate(self, kind, path, force, **options)


def load_evolution(path: str | os.PathLike[str]) -> Evolution:
    """Read the file of an evolution. A frame is read only when it is asked for."""
    record = read_record(Path(path))
    return Evolution(record, StoredFrames(Path(path), record))
