"""Moving a distributed field from one set of boxes to another.

An exchange is planned once for each pair of layouts. The parts are packed by NumPy: with datatypes
for them, Open MPI would map megabytes of every partner's memory.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import prod
from time import perf_counter
from typing import Any

import numpy as np

from parbdg.arrays import Array, Box, box_shape, empty_box
from parbdg.parallel.team import Team

# The boxes of all ranks, each as its `as_bounds`: shape (ranks, axes, 2).
Layout = Array
# More than a rung uses.
_PLANS_KEPT = 64


def block_range(length: int, parts: int, index: int) -> slice:
    """One of `parts` nearly equal ranges, the longer ones first, as mpi4py-fft cuts them."""
    size, extra = divmod(length, parts)
    start = index * size + min(index, extra)
    stop = (index + 1) * size + min(index + 1, extra)
    return slice(start, stop)


def group_of(rank: int, ranks: int, groups: int) -> int:
    """Neighbouring ranks form a group, which keeps its transposes on few nodes."""
    return next(group for group in range(groups) if rank < block_range(ranks, groups, group).stop)


def block_box(shape: tuple[int, ...], cuts: tuple[int, ...], rank: int) -> Box:
    """A rank's box when axis i is cut into cuts[i] parts. Surplus ranks get an empty one."""
    if rank >= prod(cuts):
        return empty_box(len(shape))
    place = np.unravel_index(rank, cuts)
    return tuple(block_range(n, p, int(i)) for n, p, i in zip(shape, cuts, place, strict=True))


def as_bounds(box: Box) -> Array:
    """Shape (axes, 2): the start and the stop along each axis."""
    return np.array([(part.start, part.stop) for part in box], dtype=np.int64)


def as_box(bounds: Array) -> Box:
    return tuple(slice(start, stop) for start, stop in bounds.tolist())


@lru_cache(maxsize=_PLANS_KEPT)
def block_layout(shape: tuple[int, ...], cuts: tuple[int, ...], ranks: int) -> Layout:
    """That of `block_box`."""
    layout = np.zeros((ranks, len(shape), 2), dtype=np.int64)
    used = prod(cuts)
    places = np.unravel_index(np.arange(used), cuts)
    for axis, (length, parts) in enumerate(zip(shape, cuts, strict=True)):
        ranges = as_bounds(tuple(block_range(length, parts, index) for index in range(parts)))
        layout[:used, axis] = ranges[places[axis]]
    return layout


def _overlaps(own: Array, others: Layout) -> Layout:
    """What each of the other boxes has of one's own, counted from the corner of that."""
    starts = np.maximum(others[..., 0], own[:, 0])
    stops = np.maximum(starts, np.minimum(others[..., 1], own[:, 1]))
    return np.stack([starts, stops], axis=-1) - own[:, :1]


class _Parts:
    """The parts of a rank's box that travel to or from each other rank, one after the other."""

    def __init__(self, own: Array, others: Layout, rank: int) -> None:
        parts = _overlaps(own, others)
        self.shape = box_shape(as_box(own))
        self.kept: Any = (..., *as_box(parts[rank]))
        self.sizes = np.prod(parts[..., 1] - parts[..., 0], axis=1)
        self.sizes[rank] = 0
        self._places: list[Any] = [(..., *as_box(part)) for part in parts[self.sizes > 0]]

    def new_buffer(self, count: int, dtype: np.dtype[Any]) -> Array:
        """For so many fields."""
        return np.empty(count * self.sizes.sum(), dtype)

    def views(self, fields: Array, buffer: Array) -> Iterator[tuple[Array, Array]]:
        """Each part of the fields, with its place in the buffer."""
        start = 0
        for place in self._places:
            part = fields[place]
            yield part, buffer[start : start + part.size].reshape(part.shape)
            start += part.size


@lru_cache(maxsize=_PLANS_KEPT)
def _plan(layouts: bytes, ranks: int, rank: int) -> tuple[_Parts, _Parts]:
    """What is sent and what is received. The two layouts come as bytes, which can be a key."""
    held, wanted = np.frombuffer(layouts, np.int64).reshape(2, ranks, -1, 2)
    return _Parts(held[rank], wanted, rank), _Parts(wanted[rank], held, rank)


def _all_to_all(team: Team, count: int, outgoing: list[Array], incoming: list[Array]) -> None:
    """Each message is a buffer of `count` fields, and the points that each rank has in it."""
    from mpi4py import MPI

    # With all fields of a point as one item, no count outgrows a C int.
    item = MPI.Datatype.fromcode(outgoing[0].dtype.char).Create_contiguous(count).Commit()
    try:
        team.comm.Alltoallv([*outgoing, item], [*incoming, item])
    finally:
        item.Free()


def exchange(team: Team, data: Array, held: Layout, wanted: Layout) -> Array:
    """This rank's `wanted` box of a field whose ranks each hold one box of it.

    Held boxes are disjoint; wanted ones may overlap; either may be empty. Leading axes of
    `data` travel along. The result may be a view of `data`.
    """
    if np.array_equal(held, wanted):
        return data
    if team.size == 1:
        part: Any = (..., *as_box(_overlaps(held[0], wanted)[0]))
        return data[part]
    start = perf_counter()
    layouts = held.tobytes() + wanted.tobytes()
    sent, received = _plan(layouts, team.size, team.rank)
    leading = data.shape[: data.ndim - len(sent.shape)]
    result = np.empty(leading + received.shape, data.dtype)
    if result[received.kept].size:
        result[received.kept] = data[sent.kept]
    count = prod(leading)
    if not count:
        return result
    outgoing, incoming = (parts.new_buffer(count, data.dtype) for parts in (sent, received))
    for part, packed in sent.views(data, outgoing):
        packed[...] = part
    _all_to_all(team, count, [outgoing, sent.sizes], [incoming, received.sizes])
    for part, packed in received.views(result, incoming):
        part[...] = packed
    team.profile.charge("transpose", start)
    return result


def redistribute(team: Team, data: Array, held: Box, wanted: Box) -> Array:
    """An `exchange` for ranks that know only their own boxes."""
    layouts = team.stack(np.array([as_bounds(held), as_bounds(wanted)]))
    return exchange(team, data, layouts[:, 0], layouts[:, 1])
