"""A grid cut into pencils (slabs in 2D), and mpi4py-fft's transposes between them."""

from contextlib import ExitStack
from copy import copy
from math import ceil, prod
from time import perf_counter
from typing import Any

import numpy as np

from parbdg.arrays import Array, box_shape, flatten
from parbdg.parallel.exchange import Layout, block_box, block_layout
from parbdg.parallel.team import Team

# Below this many points a rank spends longer on messages than it saves.
FEWEST_POINTS_PER_RANK = 2048
# A second pair of transposes costs about this share of an operator application.
_SECOND_TRANSPOSE_COST = 0.25
# About as long as a message to one more partner and back takes.
_POINTS_PER_MESSAGE = 200


def choose_process_grid(
    shape: tuple[int, ...], ranks: int, wish: tuple[int, ...] | None = None, fewest: int = 1
) -> tuple[int, ...]:
    """Into how many parts each axis is cut; the last stays whole. Some ranks may be left out.

    A `wish` is followed as far as the grid and the ranks allow. Otherwise at least `fewest`
    ranks are used, however small the grid.
    """
    if len(shape) == 1:
        return (1,)
    most_rows = min(shape[:2])
    most_columns = min(shape[1:]) if len(shape) == 3 else 1
    if wish is not None:
        rows = min(wish[0], most_rows, ranks)
        columns = min(prod(wish[1:]), most_columns, ranks // rows)
        return (rows, columns, 1)[: len(shape)]
    ranks = min(ranks, max(fewest, prod(shape) // FEWEST_POINTS_PER_RANK))

    def cost(cuts: tuple[int, int]) -> float:
        largest_pencil = ceil(shape[0] / cuts[0]) * ceil(shape[1] / cuts[1])
        points: float = largest_pencil * prod(shape[2:])
        if min(cuts) > 1:
            points += _SECOND_TRANSPOSE_COST * points
        return points + _POINTS_PER_MESSAGE * (sum(cuts) - 2)

    options = [
        (rows, columns)
        for rows in range(1, min(most_rows, ranks) + 1)
        for columns in range(1, min(most_columns, rows, ranks // rows) + 1)
    ]
    options = [cuts for cuts in options if prod(cuts) >= min(fewest, ranks)]
    return (*min(options, key=cost), 1)[: len(shape)]


class Pencils:
    """The cuts of one grid over a team. Fields rest with their last axis whole.

    `boxes[axis]` is this rank's part while `axis` is whole. Ranks beyond the process grid hold
    empty boxes and skip the transposes. `cleanup` frees the communicators and datatypes.
    """

    def __init__(
        self, team: Team, shape: tuple[int, ...], cuts: tuple[int, ...], cleanup: ExitStack
    ) -> None:
        self.team, self.cuts = team, cuts
        self._set_shape(shape)
        self.active = team.rank < prod(cuts)
        self._cleanup = cleanup
        if prod(cuts) > 1:
            from mpi4py_fft.pencil import Subcomm

            with team.split(int(self.active)) as active:
                if self.active:
                    self._subcomms = Subcomm(active.comm, [1, *cuts], reorder=False)
                    cleanup.callback(self._subcomms.destroy)

    def _set_shape(self, shape: tuple[int, ...]) -> None:
        cuts = map(self.cuts_with_whole, range(len(shape)))
        self.shape, self.boxes = shape, [block_box(shape, each, self.team.rank) for each in cuts]
        self._transfers: dict[tuple[int, int, str], Any] = {}

    def resized(self, shape: tuple[int, ...]) -> "Pencils":
        """The same cuts of another grid."""
        other = copy(self)
        other._set_shape(shape)
        return other

    def cuts_with_whole(self, axis: int) -> tuple[int, ...]:
        return (*self.cuts[:axis], 1, *self.cuts[axis:-1])

    def layout(self, shape: tuple[int, ...], axis: int) -> Layout:
        """Of a grid of any shape that has these cuts, while `axis` is whole."""
        return block_layout(shape, self.cuts_with_whole(axis), self.team.size)

    def descend(self, field: Array, axis: int) -> Array:
        """Transpose from `axis` whole to `axis - 1` whole."""
        return self._transpose(field, axis, axis - 1)

    def ascend(self, field: Array, axis: int) -> Array:
        """Transpose from `axis - 1` whole back to `axis` whole."""
        return self._transpose(field, axis, axis)

    def _transpose(self, field: Array, upper: int, target: int) -> Array:
        if self.cuts[upper - 1] == 1 or not self.active:
            return field
        start = perf_counter()
        dimension = len(self.shape)
        leading = field.shape[:-dimension]
        source = np.ascontiguousarray(field).reshape(prod(leading), *field.shape[-dimension:])
        result = np.empty((len(source), *box_shape(self.boxes[target])), field.dtype)
        if flatten(source).size:
            transfer = self._transfer(upper, len(source), field.dtype.char)
            (transfer.backward if target == upper else transfer.forward)(source, result)
        self.team.profile.charge("transpose", start)
        return result.reshape(*leading, *result.shape[1:])

    def _transfer(self, upper: int, batch: int, dtype: str) -> Any:
        key = (upper, batch, dtype)
        if key not in self._transfers:
            from mpi4py_fft.pencil import Pencil

            # Axis 0 of these pencils is the batch, so that a block travels in one message.
            pencil = Pencil(self._subcomms, (batch, *self.shape))
            for axis in range(len(self.shape) - 1, upper, -1):
                pencil = pencil.pencil(axis)
            self._transfers[key] = pencil.transfer(pencil.pencil(upper), dtype)
            self._cleanup.callback(self._transfers[key].destroy)
        return self._transfers[key]
