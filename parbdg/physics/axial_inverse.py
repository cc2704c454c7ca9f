"""A preconditioner in (r, z): exact across the axis, and with central differences along it.

Each plane of constant z is then a dense block that couples only to its neighbours, and block
elimination inverts the whole. Unlike a separable fit, it knows the shape of a large cloud.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from math import prod

import numpy as np
import scipy

from parbdg.arrays import Array, flatten
from parbdg.eigen.problem import NotConvergedError, Reason
from parbdg.grid.axial.space import AxialSpace
from parbdg.grid.axis import ODD, Axis
from parbdg.grid.space import Parity, Space
from parbdg.parallel.pencils import Pencils
from parbdg.parallel.team import Team
from parbdg.physics.terms.base import LinearTerm

# Below this share of its peak density, the cloud is too faint to correct the differences by.
_FAINT = 1e-6
# A shift that is too small is raised by this factor. So many raises span double precision.
_RAISE, _MOST_RAISES = 8.0, 20
# The elimination may take so many multiplications, about a tenth of a second.
_MOST_WORK = 2e9


def central_differences(axis: Axis, parity: int) -> tuple[Array, Array]:
    """The diagonal of the kinetic energy, and the links beside it.

    No wave has more energy under them than it has in truth. The link round the box is cut, and so
    are the ends of an odd field.
    """
    hopping = 1 / (2 * axis.spacing**2)
    diagonal = np.full(axis.size, 2 * hopping)
    links = np.full(axis.size - 1, -hopping)
    if parity == ODD:
        links[[0, -1]] = 0
    elif axis.folded:
        links[[0, -1]] *= np.sqrt(2)
    else:
        diagonal[[0, -1]] = hopping
    return diagonal, links


def is_affordable(space: Space, width: int) -> bool:
    sizes = [axis.size for axis in space.axes]
    return (width * prod(sizes[:2])) ** 3 * prod(sizes[2:]) <= _MOST_WORK


class AxialInverse:
    """Of the kinetic term, a matrix at every point and further `linear` terms across the axis.

    In a lattice it needs the cloud's `density`.
    """

    def __init__(
        self,
        space: AxialSpace,
        parity: Parity,
        matrix: Array,
        density: Array | None,
        shift: float,
        linear: Sequence[tuple[LinearTerm, Array]],
    ) -> None:
        self._is_active = space.pencils.active
        if not self._is_active:
            return
        width = len(matrix)
        points = prod(space.shape[:2])
        across = _across_axis(space, parity, width, linear)
        along, links = np.zeros((points, 1)), np.empty(0)
        if space.dimension == 3:
            diagonal, links = central_differences(space.axes[2], parity[2])
            along = along + diagonal
            if density is not None:
                along += _correction(space, density).reshape(points, -1)
        pointwise = matrix.reshape(width, width, points, -1) + np.multiply.outer(
            np.eye(width), along
        )
        for _ in range(_MOST_RAISES):
            inverses = _eliminate(across + shift * np.eye(len(across)), pointwise, links)
            if inverses is not None:
                break
            shift *= _RAISE
        else:
            raise NotConvergedError("no shift makes the preconditioner positive", Reason.NOT_FINITE)
        if ODD in parity[2:]:
            inverses[[0, -1]] = 0
        self._inverses, self._links = inverses, links.astype(np.float32)

    def __call__(self, block: Array) -> Array:
        if not self._is_active:
            return block.copy()
        inverses, links = self._inverses, self._links
        count, size, _ = inverses.shape
        planes = block.reshape(len(block), size, count).transpose(2, 0, 1).astype(np.float32, "C")
        planes[0] = planes[0] @ inverses[0]
        for n, link in enumerate(links):
            planes[n + 1] = (planes[n + 1] - link * planes[n]) @ inverses[n + 1]
        for n in reversed(range(len(links))):
            planes[n] -= links[n] * planes[n + 1] @ inverses[n]
        return flatten(planes.transpose(1, 2, 0))


def _across_axis(
    space: AxialSpace, parity: Parity, width: int, linear: Sequence[tuple[LinearTerm, Array]]
) -> Array:
    """The matrix of the derivatives within one plane."""
    shape = space.shape[:2]
    plane = AxialSpace(space.axes[:2], Pencils(Team(), shape, (1, 1), ExitStack()))
    units = np.eye(width * prod(shape)).reshape(-1, width, *shape)
    images = plane.kinetic(units, parity[:2])
    for term, forms in linear:
        images += term.apply(plane, forms, units, parity[:2])
    return flatten(images)


def _correction(space: AxialSpace, density: Array) -> Array:
    """A potential with which the differences act on the cloud as the spectral term does.

    Otherwise their error on one site of a lattice would exceed the width of the lowest band.
    """
    root = np.sqrt(density)
    diagonal, links = central_differences(space.axes[2], space.even[2])
    error = space.axes[2].kinetic(space.even[2])(root, -1) - diagonal * root
    error[..., 1:] -= links * root[..., :-1]
    error[..., :-1] -= links * root[..., 1:]
    phi = root / space.root_weights
    return error / space.root_weights * phi / (phi**2 + _FAINT * phi.max() ** 2)


def _eliminate(across: Array, pointwise: Array, links: Array) -> Array | None:
    """The inverse of each plane's Schur complement. None unless all are positive.

    `pointwise` has the shape (width, width, points of a plane, planes).
    """
    width, _, points, count = pointwise.shape
    inverses = np.empty((count, *across.shape), np.float32)
    inverse = np.zeros_like(across)
    same = np.arange(points)
    for n, link in enumerate([0.0, *links]):
        block = across - link**2 * inverse
        block.reshape(width, points, width, points)[:, same, :, same] += np.moveaxis(
            pointwise[..., n], 2, 0
        )
        factor, failure = scipy.linalg.lapack.dpotrf(block, lower=True)
        if failure:
            return None
        root, _ = scipy.linalg.lapack.dtrtri(factor, lower=True)
        inverses[n] = inverse = root.T @ root
    return inverses
