"""Moving a distributed field from one set of boxes to another."""

from math import prod
from time import perf_counter

import numpy as np

from parbdg.arrays import Array, Box, batches, box_shape, empty_box
from parbdg.parallel.team import Team

# Before MPI 4, counts and displacements are C ints.
_MOST_ENTRIES_IN_A_CALL = 2**31 - 1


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


def _part(data: Array, own: Box, other: Box) -> Array:
    """A view of what lies in the box `other`, of data that fills the box `own`."""
    parts = [slice(None)] * (data.ndim - len(own))
    for mine, theirs in zip(own, other, strict=True):
        start = max(mine.start, theirs.start)
        stop = max(start, min(mine.stop, theirs.stop))
        parts.append(slice(start - mine.start, stop - mine.start))
    return data[tuple(parts)]


def _all_to_all(team: Team, outgoing: list[Array], incoming: list[Array]) -> None:
    """Send a piece to each rank, and fill a piece from each."""
    sent = np.concatenate([piece.ravel() for piece in outgoing])
    sizes = [piece.size for piece in incoming]
    received = np.empty(sum(sizes), sent.dtype)
    team.comm.Alltoallv([sent, [piece.size for piece in outgoing]], [received, sizes])
    for piece, values in zip(incoming, np.split(received, np.cumsum(sizes)[:-1]), strict=True):
        piece[...] = values.reshape(piece.shape)


def _all_to_all_in_rounds(team: Team, outgoing: list[Array], incoming: list[Array]) -> None:
    """The same, with a limited run of each piece's entries in each call."""
    run = _MOST_ENTRIES_IN_A_CALL // team.size
    longest = int(team.max(max(piece.size for piece in outgoing)))
    sources = [piece.ravel() for piece in outgoing]
    targets = [np.empty(piece.size, piece.dtype) for piece in incoming]
    for part in batches(longest, run):
        _all_to_all(team, [flat[part] for flat in sources], [flat[part] for flat in targets])
    for piece, values in zip(incoming, targets, strict=True):
        piece[...] = values.reshape(piece.shape)


def redistribute(team: Team, data: Array, held: Box, wanted: Box) -> Array:
    """The `wanted` box of a field whose ranks each hold one box of it.

    Held boxes are disjoint; wanted ones may overlap; either may be empty. Leading axes of
    `data` travel along. The result may be a view of `data`.
    """
    if team.size == 1:
        return _part(data, held, wanted)
    start = perf_counter()
    leading = data.shape[: data.ndim - len(held)]
    boxes = team.gather((held, wanted))
    result = np.empty(leading + box_shape(wanted), data.dtype)
    outgoing = [_part(data, held, theirs) for _, theirs in boxes]
    incoming = [_part(result, wanted, theirs) for theirs, _ in boxes]
    kept, place = outgoing[team.rank], incoming[team.rank]
    if place.size:
        place[...] = kept
    outgoing[team.rank] = incoming[team.rank] = np.empty(0, data.dtype)
    # No rank sends or receives more than all ranks want, and each finds the same number.
    wanted_by_all = prod(leading) * sum(prod(box_shape(box)) for _, box in boxes)
    if wanted_by_all <= _MOST_ENTRIES_IN_A_CALL:
        _all_to_all(team, outgoing, incoming)
    else:
        _all_to_all_in_rounds(team, outgoing, incoming)
    team.profile.charge("transpose", start)
    sent = [piece.nbytes for piece in outgoing if piece.size]
    team.profile.count_traffic("exchange", len(sent), sum(sent))
    return result
