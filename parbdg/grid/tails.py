"""How much of a field lies at the edge of the box and of k-space."""

import numpy as np

from parbdg.arrays import Array, row_dots
from parbdg.grid.space import Axes, Parity, Space

# Of an estimated error. Each further digit would cost a 3D run about twice the time.
SMALLEST_GOAL = 1e-8
# The outer tenth holds enough waves to average over.
_RIM = 0.9
# A cloud that fills an axis has at least this share of its atoms in the outer quarter.
_OUTER_QUARTER, _FILLING_SHARE = 0.75, 1e-2
# Peaks have this share of the highest density. A wall leaves this share of the dips between them.
_PEAK_SHARE, _WALL_SHARE = 1e-2, 1e-3
# The edge of the box is the boundary and the point on either side of it.
_EDGE_POINTS = 3
# A share s at a rim of energy E costs at most about 20 s (1 + 30 sqrt(s)) E. The two factors are
# calibrated on random cases, on grids too coarse and too small.
_ERROR_PER_SHARE, _GROWTH_WITH_SHARE = 20, 30
# A mode's box error counts the state's edge this many times, and so its ripples.
_MOST_RIPPLE = 5
# Of what a field has at the edge, the kink there puts 0.008 (spacing / decay length)^2 at the rim.
_MOST_KINK = 0.01


def _shares(space: Space, block: Array, parts: list[Array]) -> Array:
    sums = space.team.agreed_sum([row_dots(block, block), *parts])
    return (sums[1:] / sums[0]).T


def spectral_tails(space: Space, block: Array, parity: Parity) -> Array:
    """For each field and axis, the share of its norm in the outer tenth of k-space."""
    parts: list[Array] = []
    field = block
    for index, axis in reversed(list(enumerate(space.axes))):
        # Two waves at least, since an odd field has no Nyquist wave.
        keep = axis.high_pass(parity[index], min(_RIM, 1 - 3 / axis.points))
        tail = keep(field, index - space.dimension) if field.size else field
        parts.insert(0, row_dots(tail, tail))
        field = space.pencils.descend(field, index) if index else field
    return _shares(space, block, parts)


def edge_shares(space: Space, block: Array, rim: float | None = None) -> Array:
    """For each field and axis, the share of its norm beyond `rim` times the half width.

    By default that is the boundary and the points next to it.
    """
    parts = []
    for index, (x, axis) in enumerate(zip(space.coordinates, space.axes, strict=True)):
        limit = axis.half_width - _EDGE_POINTS / 2 * axis.spacing
        if rim is not None:
            limit = rim * axis.half_width
        outside = np.compress(np.abs(x.ravel()) > limit, block, index - space.dimension)
        parts.append(row_dots(outside, outside))
    return _shares(space, block, parts)


def filled_axes(space: Space, vector: Array) -> Array:
    """For each axis, whether a state reaches all round the box, with no wall to stop it."""
    reaches_out = edge_shares(space, vector[None], rim=_OUTER_QUARTER)[0] >= _FILLING_SHARE
    lines = zip(space.marginals(np.sum(vector**2, axis=0)), space.axes, strict=True)
    walled = [_is_walled(line / axis.root_weights**2, axis.folded) for line, axis in lines]
    return reaches_out & np.logical_not(walled)


def _is_walled(density: Array, folded: bool) -> bool:
    """Whether a density is far lower at the box's edge than anywhere between its peaks."""
    first, last = np.flatnonzero(density > _PEAK_SHARE * density.max())[[0, -1]]
    between = density[first:] if folded else density[first : last + 1]
    return bool(density[0] < _WALL_SHARE * between.min())


def rim_errors(tails: Array, edges: Array, axes: Axes) -> tuple[Array, Array]:
    """The energy errors that these shares at the rim of k-space and of the box suggest."""
    spacing = _relative_error(tails) * _rim_energies(axes)
    return spacing, _relative_error(edges) / _edge_lengths(axes)


def ripple_errors(spacing_errors: Array, axes: Axes) -> Array:
    """For each axis, the largest box error that the ripples of a coarse spacing could fake.

    Ripples spread over the box, so the edge gets less of a field than the rim of k-space has. A
    box that cuts into a cloud leaves a kink, which gives the rim far less than the edge has.
    """
    return _MOST_RIPPLE * spacing_errors / _rim_energies(axes) / _edge_lengths(axes)


def kink_errors(box_errors: Array, axes: Axes) -> Array:
    """For each axis, the largest spacing error that a box which cuts into a field could fake."""
    return _MOST_KINK * box_errors * _edge_lengths(axes) * _rim_energies(axes)


def _rim_energies(axes: Axes) -> Array:
    return np.array([axis.largest_wavenumber**2 / 2 for axis in axes])


def _edge_lengths(axes: Axes) -> Array:
    return np.array([_EDGE_POINTS * axis.spacing for axis in axes])


def _relative_error(shares: Array) -> Array:
    return _ERROR_PER_SHARE * shares * (1 + _GROWTH_WITH_SHARE * np.sqrt(shares))
