"""A preconditioner that knows every detail of a rough potential, for 1D and 2D."""

from collections.abc import Sequence
from functools import reduce
from math import comb, prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from parbdg.arrays import Array, Box, flatten, whole_box
from parbdg.eigen.problem import NotConvergedError, Reason
from parbdg.grid.axis import ODD, Axis
from parbdg.grid.space import Parity, Space
from parbdg.parallel.exchange import block_range, redistribute
from parbdg.physics.terms.base import LinearTerm

# Neighbours on either side, by dimension. On a line a higher order costs little, and soft modes
# need it. In a plane it would fill the factors.
_REACH = {1: 3, 2: 1}
# Below this share of its peak density, the cloud is too faint to correct the stencil by.
_FAINT = 1e-6
# An excited state has negative directions of more than this many times the usual shift.
_DEEP = 10.0
# A shift that is too small is raised by this factor. So many raises span double precision.
_RAISE, _MOST_RAISES = 8.0, 20


def _taper(reach: int) -> Array:
    """For offsets from -reach to reach, what turns spectral weights into central differences."""
    return np.array([comb(2 * reach, k) for k in range(2 * reach + 1)]) / comb(2 * reach, reach)


def _derivative(axis: Axis, parity: int, weights: Array) -> Any:
    """The sparse matrix of centred weights. The middle one is set so that they add up to zero."""
    reach = len(weights) // 2
    points = np.arange(axis.points)
    weights = weights.copy()
    weights[reach] -= weights.sum()
    sources, factors = axis.unfolding(parity)
    factors = factors * np.sqrt(axis.spacing)
    neighbours = (points[:, None] + np.arange(-reach, reach + 1)) % axis.points
    entries = factors[:, None] * weights * factors[neighbours]
    rows, columns = np.broadcast_arrays(sources[:, None], sources[neighbours])
    if parity == ODD:
        # An odd field vanishes at both ends, which are therefore cut off from the rest.
        is_end = (rows % (axis.size - 1) == 0) | (columns % (axis.size - 1) == 0)
        entries[is_end & (rows != columns)] = 0
    return sparse.coo_array((entries.ravel(), (rows.ravel(), columns.ravel())))


def _kinetic(space: Space, parity: Parity) -> Any:
    reach = _REACH[space.dimension]
    offsets = np.arange(-reach, reach + 1)
    weights = (-1.0) ** offsets / np.maximum(offsets**2, 1) * _taper(reach)
    lines = [
        _derivative(axis, sign, weights / axis.spacing**2)
        for axis, sign in zip(space.axes, parity, strict=True)
    ]
    return reduce(sparse.kronsum, lines[::-1])


def _line_term(space: Space, term: LinearTerm, forms: Array) -> Any:
    """The stencil of a term on a line, from what it does to a single point."""
    (axis,) = space.axes
    middle = space.axes[0].size // 2
    reach = min(_REACH[1], (axis.size - 1) // 2)
    spike = np.eye(1, axis.size, middle)[None, :, space.box[0]]
    near = (slice(middle - reach, middle + reach + 1),)
    parts = []
    for form, image in zip(forms, term.derivatives(space, spike, space.even), strict=True):
        weights = redistribute(space.team, image[0, 0], space.box, near)[::-1] * _taper(reach)
        parts.append(sparse.kron(_derivative(axis, space.even[0], weights), form, "csc"))
    return sum(parts)


def _factors(operator: Any, shift: complex) -> Any:
    shifted = sparse.csc_array(operator + shift * sparse.eye_array(operator.shape[0]))
    return splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _positive_factors(operator: Any, shift: float) -> tuple[Any, float]:
    """The factors under the first shift that makes the operator positive, and that shift."""
    for _ in range(_MOST_RAISES):
        factors = _factors(operator, shift)
        # Without pivoting, the pivots have the signs of the eigenvalues.
        if factors.U.diagonal().min() > 0:
            return factors, shift
        shift *= _RAISE
    raise NotConvergedError("no shift makes the preconditioner positive", Reason.NOT_FINITE)


class StencilInverse:
    """The exact inverse, by sparse LU, with central differences for the derivatives.

    The stencil is corrected to act on the cloud as the spectral term does. Otherwise its error
    on one site of a lattice would exceed the width of the lowest band. Every rank holds the
    factors, and solves for its share of a block. A line may have further `linear` terms, each with
    its forms.
    """

    def __init__(
        self,
        space: Space,
        parity: Parity,
        matrix: Array,
        density: Array,
        shift: float,
        linear: Sequence[tuple[LinearTerm, Array]] = (),
    ) -> None:
        self.space = space
        self.width = len(matrix)
        self._whole: Box = whole_box(tuple(axis.size for axis in space.axes))
        root = np.sqrt(density)
        matrix, root, exact = (
            redistribute(space.team, field, space.box, self._whole)
            for field in (matrix, root, space.kinetic(root, space.even))
        )
        root = root.ravel()
        exact = exact.ravel()
        correction = (exact - _kinetic(space, space.even) @ root) * root
        correction /= root**2 + _FAINT * root.max() ** 2
        blocks = np.moveaxis(flatten(matrix, 2), 2, 0)
        places = np.arange(len(blocks) + 1)
        operator = sparse.bsr_array((blocks, places[:-1], places)) + sparse.kron(
            _kinetic(space, parity) + sparse.diags_array(correction),
            sparse.eye_array(self.width),
            "csc",
        )
        for term, forms in linear:
            operator = operator + _line_term(space, term, forms)
        self._factors, raised = _positive_factors(operator, shift)
        self._near_zero = None
        if raised > _DEEP * shift:
            # Raised so far, the inverse cannot tell the low modes apart. Im 1 / (x - i s) can.
            self._factors = _factors(operator, 2 * raised)
            self._near_zero = _factors(operator, -1j * (raised * _DEEP * shift) ** 0.5)
        self._inside = space.inside(parity)

    def _solve(self, columns: Array) -> Array:
        solved: Array = self._factors.solve(columns)
        return solved + self._near_zero.solve(columns).imag if self._near_zero else solved

    def __call__(self, block: Array) -> Array:
        team = self.space.team
        count = len(block)
        components = slice(0, self.width)
        held = (slice(0, count), components, *self.space.box)
        share = (block_range(count, team.size, team.rank), components, *self._whole)
        fields = block.reshape(count, self.width, *self.space.shape).astype(float, copy=False)
        fields = redistribute(team, fields, held, share)
        if len(fields):
            rows = flatten(flatten(fields, 2).swapaxes(1, 2))
            solved = self._solve(rows.T).T.reshape(len(rows), prod(fields.shape[2:]), -1)
            fields = solved.swapaxes(1, 2).reshape(fields.shape)
        return flatten(redistribute(team, fields, share, held) * self._inside)
