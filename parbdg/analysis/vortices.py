"""The vortices of a 2D field.

The phase is undefined where the field vanishes: at a vortex, along a nodal line, and in a hole
where only the grid's error is left. Each connected patch of such cells is judged as a whole, by
the winding around it, so that rounding inside a patch cannot make vortices.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from parbdg.arrays import Array
from parbdg.eigen.blocks import TINY
from parbdg.grid.axis import Axis

# A vortex counts where the density around it reaches this share of its component's peak.
_INSIDE = 0.02
# In grid spacings. Cells are shifted off the grid, whose points a vortex often sits on.
_SHIFT = np.array([0.27, 0.38])
# The phase is followed along each edge in so many steps. No wave of the grid turns by more than
# pi / 4 in one, so a step of nearly pi has crossed a zero.
_STEPS, _JUMP = 4, 0.75 * np.pi
# What a field holds beyond this share of the largest wavenumber is as large as the grid's error.
_RIM = 0.9
# As a share of the whole state's peak. Below it, the solver's error decides the phase.
_ROUNDING = 1e-7


def _next(cells: Array, axis: int) -> Array:
    return np.roll(cells, -1, axis)


def _corners(points: Array) -> Array:
    """The values around each cell, counterclockwise."""
    right = _next(points, 0)
    return np.array([points, right, _next(right, 1), _next(points, 1)])


def _shifted(waves: Array, shift: Array) -> Array:
    """The field with these Fourier coefficients, so many spacings from the grid's points."""
    x, y = (
        np.exp(2j * np.pi * np.fft.fftfreq(size) * distance)
        for size, distance in zip(waves.shape, shift, strict=True)
    )
    # The shortest wave is a cosine, or a real field would not stay real.
    for factors in (x, y):
        factors[len(factors) // 2] = factors[len(factors) // 2].real
    return np.fft.ifft2(waves * np.outer(x, y))


def _along_edges(waves: Array, psi: Array, axis: int) -> tuple[Array, Array]:
    """The phase gained from each point to the next, and whether a zero lies on the way."""
    step = np.eye(2)[axis] / _STEPS
    between = [_shifted(waves, _SHIFT + n * step) for n in range(1, _STEPS)]
    path = np.array([psi, *between, _next(psi, axis)])
    turns = np.angle(path[1:] * path[:-1].conj())
    return turns.sum(axis=0), np.any(np.abs(turns) > _JUMP, axis=0)


def _grid_error(waves: Array) -> float:
    """The largest amplitude of the shortest waves."""
    x, y = (np.abs(2 * np.fft.fftfreq(size)) > _RIM for size in waves.shape)
    return float(np.abs(np.fft.ifft2(waves * np.logical_or.outer(x, y))).max())


def _cloud(psi: Array) -> Array:
    """The dense points and the holes among them, also holes that the box's edge cuts."""
    from scipy import ndimage

    density = np.abs(psi) ** 2
    rows, columns = np.array(psi.shape) // 4
    dense = np.pad(density > _INSIDE * density.max(), [(rows,) * 2, (columns,) * 2], "wrap")
    return ndimage.binary_fill_holes(dense)[rows:-rows, columns:-columns]


def _patches(marked: Array) -> Iterator[Array]:
    """The marked cells in groups that touch, as rows of indices. The box is periodic."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    cells = np.argwhere(marked)
    tree = KDTree(cells, boxsize=marked.shape)
    touching = tree.sparse_distance_matrix(tree, 1, p=np.inf, output_type="coo_matrix")
    count, labels = connected_components(touching, directed=False)
    for label in range(count):
        yield cells[labels == label]


def _zeros(corners: Array) -> Array:
    """Where in each cell the plane through its corners vanishes, from its middle, as rows."""
    a, b, c, d = corners
    along = (b + c - a - d) / 2
    across = (c + d - a - b) / 2
    middle = (a + b + c + d) / 4
    zeros = np.column_stack([(across * middle.conj()).imag, -(along * middle.conj()).imag])
    return np.clip(zeros / ((along * across.conj()).imag[:, None] + TINY), -0.5, 0.5)


def _of_component(field: Array, rounding: float) -> Iterator[tuple[Array, int]]:
    """Each vortex's place, in spacings from the grid's first point, and its charge."""
    waves = np.fft.fft2(field)
    shape = np.array(field.shape)
    psi = _shifted(waves, _SHIFT)
    gain_x, zero_x = _along_edges(waves, psi, 0)
    gain_y, zero_y = _along_edges(waves, psi, 1)
    charges = np.rint((gain_x + _next(gain_y, 0) - _next(gain_x, 1) - gain_y) / (2 * np.pi))
    on_a_zero = zero_x | _next(zero_y, 0) | _next(zero_x, 1) | zero_y
    corners = _corners(psi)
    inside = _cloud(psi)
    faint = np.abs(corners).max(axis=0) < max(_grid_error(waves), rounding)
    for cells in _patches((charges != 0) | on_a_zero | faint):
        patch = tuple(cells.T)
        charge = int(charges[patch].sum())
        if not charge or not inside[patch].all():
            continue
        # Next to each other, if the patch lies across the box's edge.
        places = cells - shape * np.rint((cells - cells[0]) / shape)
        if faint[patch].any():
            places = places[faint[patch]]
        else:
            places = (places + _zeros(corners[:, *patch]))[charges[patch] != 0]
        # A vortex on the edge is always given at the lower end.
        yield (places.mean(axis=0) + _SHIFT + 1) % shape - 0.5, charge


def find_vortices(psi: Array, axes: Sequence[Axis]) -> Array:
    """Rows of x, y, charge and component, for the whole field of shape (C, *grid)."""
    spacings, widths = np.array([(axis.spacing, axis.half_width) for axis in axes]).T
    rounding = _ROUNDING * np.abs(psi).max()
    rows = [
        [*(place * spacings - widths), charge, component]
        for component, field in enumerate(psi)
        for place, charge in _of_component(field, rounding)
    ]
    return np.reshape(rows, (len(rows), 4))
