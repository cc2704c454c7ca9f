"""The middle of a grid, and pruned transforms: those that skip the points outside it."""

from collections.abc import Sequence

import numpy as np

from parbdg.arrays import Array
from parbdg.grid.axis import Axis, LineMap, map_lines
from parbdg.grid.space import Space
from parbdg.parallel.exchange import exchange


class Crop:
    """A space without a margin of so many points at either end of each axis.

    `space` has the points that are left, cut as the `whole` one is.
    """

    def __init__(self, whole: Space, margins: Sequence[int]) -> None:
        self.whole = whole
        self._margins = np.array(margins)
        axes = tuple(map(_without, whole.axes, margins))
        sizes = tuple(axis.size for axis in axes)
        self.space = Space(axes, whole.pencils.resized(sizes)) if any(margins) else whole
        self.kept = [slice(start, start + size) for start, size in zip(margins, sizes, strict=True)]
        """The points that are left along each axis."""
        # In the transpose between an axis and the one before it, only the earlier axes are cropped.
        self._pencils = [
            whole.pencils.resized((*sizes[:axis], *whole.pencils.shape[axis:]))
            for axis in range(whole.dimension)
        ]

    def take(self, fields: Array) -> Array:
        """Collective: this rank's part of the middle of some fields of the whole space."""
        wanted = self.space.layout + self._margins[:, None]
        return np.ascontiguousarray(exchange(self.whole.team, fields, self.whole.layout, wanted))

    def forward(self, maps: Sequence[LineMap], fields: Array) -> Array:
        """As `Space.forward`, with maps from the points that are left to whole spectra."""
        for axis in reversed(range(self.whole.dimension)):
            fields = map_lines(self._pencils[axis], maps[axis], fields, axis)
            if axis:
                fields = self._pencils[axis].descend(fields, axis)
        return fields

    def backward(self, maps: Sequence[LineMap], spectra: Array) -> Array:
        for axis in range(self.whole.dimension):
            if axis:
                spectra = self._pencils[axis].ascend(spectra, axis)
            spectra = map_lines(self._pencils[axis], maps[axis], spectra, axis)
        return spectra


def _without(axis: Axis, margin: int) -> Axis:
    if not margin:
        return axis
    return Axis(axis.points - 2 * margin, axis.half_width - margin * axis.spacing, axis.folded)
