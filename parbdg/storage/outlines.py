"""Outlines: a few hundred numbers for each field, whose dot products are the fields' overlaps.

A field is averaged over bins that do not depend on its grid, and the bins are added up in buckets
with random signs (a count sketch). An overlap is then off by about one over the root of the number
of buckets. There are two frames of bins. One is fixed in space, as a lattice is. The other moves
and stretches with the cloud, as the modes of a harmonic trap do.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import scipy.sparse

from parbdg.arrays import Array, Box, flatten, spread
from parbdg.case import Grid
from parbdg.parallel.team import Team, complex_sum
from parbdg.storage.result import ResultData, dataset

_BUCKETS = 256
# Along an axis, and in all. Within the second, an outline costs little beside its mode.
_FEWEST_BINS, _MOST_BINS = 64, 1 << 16
# The fixed frame is this much wider than the first box, since the cloud may grow.
_BEYOND_THE_BOX = 1.25
# The other frame reaches so many rms sizes from the cloud's centre.
_BEYOND_THE_CLOUD = 6.0
# Stored outlines rest on it, so it must never change.
_SEED = 2506
_COUNTS, _HALF_WIDTH = "grid/outline_bins", "grid/outline_half_width"
_STATE, _MODES = "ground/outline", "modes/outlines"


@dataclass(frozen=True)
class Bins:
    """Outlines can be compared if they have the same. `half_width` is that of the fixed frame."""

    counts: tuple[int, ...]
    half_width: tuple[float, ...]

    @classmethod
    def around(cls, grid: Grid) -> "Bins":
        """For a series of results, whose first has about this grid."""
        assert grid.points and grid.half_width
        counts = np.maximum(_BEYOND_THE_BOX * np.array(grid.points), _FEWEST_BINS)
        counts *= min(1, _MOST_BINS / counts.prod()) ** (1 / len(counts))
        widths = (_BEYOND_THE_BOX * width for width in grid.half_width)
        return cls(tuple(np.ceil(counts).astype(int).tolist()), tuple(widths))


@dataclass(frozen=True)
class Outlines:
    bins: Bins
    state: Array
    """Of the shape (frames, components, buckets)."""
    modes: Array
    """Of the shape (modes, 2, frames, components, buckets), with u and then v."""

    def datasets(self) -> dict[str, Array]:
        """By their paths in the result file."""
        return {
            _COUNTS: np.array(self.bins.counts),
            _HALF_WIDTH: np.array(self.bins.half_width),
            _STATE: self.state,
            _MODES: self.modes,
        }


def _buckets_and_signs(counts: tuple[int, ...]) -> tuple[Array, Array]:
    """Of each bin. The bins are shuffled, and dealt out to the buckets in turn."""
    # Unlike the newer generators, this one promises the same numbers in every release.
    shuffled = np.random.RandomState(_SEED).permutation(prod(counts)).reshape(counts)
    rounds, buckets = np.divmod(shuffled, _BUCKETS)
    return buckets, (-1.0) ** rounds


class _Frame:
    """The bins within `reach` of a `centre`, as far as they touch this rank's `box`."""

    def __init__(
        self, counts: tuple[int, ...], centre: Array, reach: Array, axes: Sequence[Array], box: Box
    ) -> None:
        self._shares, touched = [], []
        for axis, points in enumerate(axes):
            edges = centre[axis] + reach[axis] * np.linspace(-1, 1, counts[axis] + 1)[:, None]
            half = (points[1] - points[0]) / 2
            own = points[box[axis]]
            lengths = np.minimum(edges[1:], own + half) - np.maximum(edges[:-1], own - half)
            touched.append(np.flatnonzero(np.any(lengths > 0, axis=1)))
            self._shares.append(np.maximum(lengths[touched[-1]], 0))
        buckets, signs = (table[np.ix_(*touched)].ravel() for table in _buckets_and_signs(counts))
        columns = (signs, buckets, np.arange(len(signs) + 1))
        self._sums = scipy.sparse.csc_array(columns, shape=(_BUCKETS, len(signs)))

    def outline(self, field: Array) -> Array:
        """This rank's share, of the shape (components, buckets)."""
        for shares in self._shares:
            field = np.tensordot(field, shares, (1, 1))
        return (self._sums @ flatten(field).T).T


def _centre_and_size(
    team: Team, phi: Array, axes: Sequence[Array], box: Box
) -> tuple[Array, Array]:
    density = np.sum(np.abs(phi) ** 2, axis=0)
    places = [spread(points[box[axis]], axis, len(box)) for axis, points in enumerate(axes)]
    moments = [[np.sum(density * x**power) for x in places] for power in range(3)]
    total, first, second = team.agreed_sum(moments)
    centre = first / total
    return centre, np.sqrt(np.abs(second / total - centre**2))


def outlines_of(
    bins: Bins,
    team: Team,
    axes: Sequence[Array],
    box: Box,
    phi: Array,
    amplitudes: Iterable[tuple[Array, Array]],
) -> Outlines:
    """From this rank's `box` of a state, and of u and v of each mode. Collective."""
    centre, size = _centre_and_size(team, phi, axes, box)
    frames = [
        _Frame(bins.counts, np.zeros(len(axes)), np.array(bins.half_width), axes, box),
        _Frame(bins.counts, centre, _BEYOND_THE_CLOUD * size, axes, box),
    ]

    def outline(field: Array) -> Array:
        return np.array([frame.outline(field) for frame in frames])

    state = outline(phi)
    modes = np.reshape([[outline(u), outline(v)] for u, v in amplitudes], (-1, 2, *state.shape))
    state, modes = (complex_sum(team, local) for local in (state, modes))
    return Outlines(bins, _in_single_precision(state), _in_single_precision(modes))


def _in_single_precision(values: Array) -> Array:
    return values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)


def _stored_outlines(result: ResultData) -> Outlines | None:
    counts, widths, state, modes = (
        dataset(result, path) for path in (_COUNTS, _HALF_WIDTH, _STATE, _MODES)
    )
    if counts is None or widths is None or state is None or modes is None:
        return None
    return Outlines(Bins(tuple(counts.tolist()), tuple(widths.tolist())), state, modes)


def _from_fields(result: ResultData, bins: Bins) -> Outlines | None:
    """None unless this process has all of them, whole."""
    if result.team.size > 1 or len(result.stored) < len(result.omega):
        return None
    modes = map(result.mode, result.stored)
    amplitudes = ((mode.u, mode.v) for mode in modes)
    return outlines_of(bins, Team(), result.axes, result.box, result.ground.phi, amplitudes)


def comparable_outlines(results: Sequence[ResultData]) -> list[Outlines] | None:
    """For each result, with the same bins. None if one has neither such outlines nor its fields."""
    if len({(len(result.axes), len(result.component_names)) for result in results}) != 1:
        return None
    stored = [_stored_outlines(result) for result in results]
    bins = next((own.bins for own in stored if own), None) or Bins.around(results[0].case.grid)
    found = []
    for result, own in zip(results, stored, strict=True):
        outlines = own if own and own.bins == bins else _from_fields(result, bins)
        if outlines is None:
            return None
        found.append(outlines)
    return found
