"""Lower bounds on the frequencies of each angular momentum, which tell how many are needed.

The lowest frequency need not rise with the order m at first: surface modes and rotation bring high
ones down. But no mode lies below the least eigenvalue of the Hessian, and that is bounded by a
radial problem, whose potential is the lowest level along z at each radius (Born and Oppenheimer).
"""

from math import ceil

import numpy as np
import scipy

from parbdg.arrays import Array
from parbdg.grid.axial.space import AZIMUTH, AxialSpace
from parbdg.grid.axis import ODD, Axis
from parbdg.grid.space import Parity
from parbdg.physics.axial_inverse import central_differences
from parbdg.physics.hessian import Hessian

# The radial problem is solved for the first orders, and then for this many times the last one.
_GROWTH = 1.15
# A bound below this share of the energy scale may stand for a zero mode, and counts as 0.
_NEAR_ZERO = 1e-2


def frequency_bounds(hessians: list[Hessian], parity: Parity, energy_scale: float) -> Array:
    """For every order that the grid can hold, with this parity along z. The space is whole."""
    levels = np.array([_least_eigenvalues(hessian, parity) for hessian in hessians])
    # omega^2 is at least the product of the least eigenvalues of H+ and H-.
    bounds = np.prod(np.maximum(levels, 0), axis=0) ** (1 / len(hessians))
    return np.where(levels.min(axis=0) > _NEAR_ZERO * energy_scale, bounds, 0)


def _least_eigenvalues(hessian: Hessian, parity: Parity) -> Array:
    """Lower bounds on those of a Hessian, for each order."""
    space = hessian.space
    assert isinstance(space, AxialSpace)
    radius = space.radius
    mobility = np.linalg.eigvalsh(hessian.mobility)[0]
    potential = _lowest_potential(hessian)
    for axis, sign in zip(space.axes[2:], parity[2:], strict=True):
        potential = np.array([_lowest_level(axis, sign, mobility, line) for line in potential])

    orders = np.arange(ceil(radius.largest_wavenumber * radius.half_width) + 1)
    # The part of (m - s)^2 that the Hessian's matrix lacks, for the worst component.
    squares = orders**2 + radius.winding**2 - 2 * orders * max(map(abs, space.windings))
    count = ceil(np.log(len(orders)) / np.log(_GROWTH))
    tried = np.unique([0, *np.geomspace(1, orders[-1], count).round().astype(int) ** 2])
    tried = np.append(tried, tried[-1] + radius.winding**2 + 1)
    levels = [
        scipy.linalg.eigvalsh(
            mobility * radius.laplacian(square) + np.diag(potential), subset_by_index=(0, 0)
        )
        for square in tried
    ]
    # The lowest level is concave in the square, so that a chord lies below it.
    chords = np.interp(squares, tried, np.ravel(levels), left=-np.inf)
    return chords - orders * sum(term.turning_rate for term, _ in hessian.linear)


def _lowest_potential(hessian: Hessian) -> Array:
    """At each (r, z): the least eigenvalue of the matrix, with the strongest attraction of all."""
    matrix = hessian.matrix
    for term, _, turned in hessian.distant:
        matrix = matrix - 2 * term.deepest * np.einsum("ai...,aj...->ij...", turned, turned)
    matrix = np.take(matrix, 0, axis=2 + AZIMUTH)
    return np.linalg.eigvalsh(np.moveaxis(matrix, (0, 1), (-2, -1)))[..., 0]


def _lowest_level(axis: Axis, parity: int, mobility: float, potential: Array) -> float:
    diagonal, links = central_differences(axis, parity)
    inner = slice(1, -1) if parity == ODD else slice(None)
    diagonal, links = (mobility * diagonal + potential)[inner], mobility * links[inner]
    return float(
        scipy.linalg.eigvalsh_tridiagonal(diagonal, links, select="i", select_range=(0, 0))[0]
    )
