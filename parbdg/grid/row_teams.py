"""Sharing out the rows of a block, so that each is spread over few ranks."""

from functools import cached_property

import numpy as np

from parbdg.arrays import Array, whole_box
from parbdg.grid.space import Space
from parbdg.parallel.exchange import Layout, as_bounds, block_range, exchange


class RowTeams:
    """`count` row teams of a team. `space` is this rank's row team's, and `whole` the team's."""

    def __init__(self, whole: Space, space: Space, count: int, index: int) -> None:
        self.whole, self.space, self.count, self.index = whole, space, count, index

    @cached_property
    def _layout(self) -> Layout:
        """Each rank's box in its row team."""
        return self.whole.team.stack(as_bounds(self.space.box))

    def share(self, rows: int) -> slice:
        return block_range(rows, self.count, self.index)

    def copy(self, fields: Array) -> Array:
        """To every row team."""
        if self.count == 1:
            return fields
        return exchange(self.whole.team, fields, self.whole.layout, self._layout)

    def deal(self, fields: Array) -> Array:
        """This row team's share of the rows, in its own space."""
        if self.count == 1:
            return fields
        together, dealt = self._layouts(len(fields), fields)
        return exchange(self.whole.team, fields, together, dealt)

    def collect(self, fields: Array, rows: int) -> Array:
        """The inverse of `deal`, for a block of so many rows in all."""
        if self.count == 1:
            return fields
        together, dealt = self._layouts(rows, fields)
        return exchange(self.whole.team, fields, dealt, together)

    def _layouts(self, rows: int, fields: Array) -> tuple[Layout, Layout]:
        """Of a block of so many rows, before and after the deal. Its rows count as an axis."""
        ranks = self.whole.team.size
        leading = as_bounds(whole_box((rows, *fields.shape[1 : -self.space.dimension])))
        leading = np.broadcast_to(leading, (ranks, *leading.shape))
        together = np.concatenate([leading, self.whole.layout], axis=1)
        dealt = np.concatenate([leading, self._layout], axis=1)
        for index in range(self.count):
            share = block_range(rows, self.count, index)
            dealt[block_range(ranks, self.count, index), 0] = share.start, share.stop
        return together, dealt
