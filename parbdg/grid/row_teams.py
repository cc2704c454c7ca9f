"""Sharing out the rows of a block, so that each is spread over few ranks."""

from parbdg.arrays import Array
from parbdg.grid.space import Space
from parbdg.parallel.exchange import block_range, redistribute


class RowTeams:
    """`count` row teams of a team. `space` is this rank's row team's, and `whole` the team's."""

    def __init__(self, whole: Space, space: Space, count: int, index: int) -> None:
        self.whole, self.space, self.count, self.index = whole, space, count, index

    def share(self, rows: int) -> slice:
        return block_range(rows, self.count, self.index)

    def copy(self, fields: Array) -> Array:
        """To every row team."""
        if self.count == 1:
            return fields
        return redistribute(self.whole.team, fields, self.whole.box, self.space.box)

    def deal(self, fields: Array) -> Array:
        """This row team's share of the rows, in its own space."""
        return self._move(fields, len(fields), to_row_teams=True)

    def collect(self, fields: Array, rows: int) -> Array:
        """The inverse of `deal`, for a block of so many rows in all."""
        return self._move(fields, rows, to_row_teams=False)

    def _move(self, fields: Array, rows: int, to_row_teams: bool) -> Array:
        if self.count == 1:
            return fields
        inner = [slice(0, size) for size in fields.shape[1 : -self.space.dimension]]
        together = (slice(0, rows), *inner, *self.whole.box)
        dealt = (self.share(rows), *inner, *self.space.box)
        source, target = (together, dealt) if to_row_teams else (dealt, together)
        return redistribute(self.whole.team, fields, source, target)
