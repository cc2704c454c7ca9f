"""A preconditioner that knows every detail of a rough potential, for 1D and 2D."""

from functools import reduce
from math import prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from parbdg.arrays import Array, Box, flatten, whole_box
from parbdg.grid.axis import EVEN, Axis
from parbdg.grid.space import Parity, Space
from parbdg.parallel.exchange import block_range, redistribute

# Below this share of its peak density, the cloud is too faint to correct the stencil by.
_FAINT = 1e-6
# An excited state has negative directions of more than this many times the usual shift.
_DEEP = 10.0


def _line(axis: Axis, parity: int) -> Any:
    hop = 1 / (2 * axis.spacing**2)
    hops = np.full(axis.size - 1, -hop)
    if axis.folded:
        hops[[0, -1]] *= np.sqrt(2) * (parity == EVEN)
    around = [0.0 if axis.folded else -hop]
    bands = [around, hops, np.full(axis.size, 2 * hop), hops, around]
    return sparse.diags_array(bands, offsets=[-len(hops), -1, 0, 1, len(hops)])


def _kinetic(space: Space, parity: Parity) -> Any:
    return reduce(sparse.kronsum, list(map(_line, space.axes, parity))[::-1])


def _factors(operator: Any, shift: complex) -> Any:
    shifted = sparse.csc_array(operator + shift * sparse.eye_array(operator.shape[0]))
    return splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _positive_factors(operator: Any, shift: float) -> tuple[Any, float]:
    # Without pivoting, the pivots have the signs of the eigenvalues.
    while (factors := _factors(operator, shift)).U.diagonal().min() <= 0:
        shift *= 8
    return factors, shift


class StencilInverse:
    """The exact inverse, by sparse LU, with second differences as the kinetic term.

    The stencil is corrected to act on the cloud as the spectral term does. Otherwise its error
    on one site of a lattice would exceed the width of the lowest band. Every rank holds the
    factors, and solves for its share of a block.
    """

    def __init__(
        self, space: Space, parity: Parity, matrix: Array, density: Array, shift: float
    ) -> None:
        self.space, self.width = space, len(matrix)
        self._whole: Box = whole_box(tuple(axis.size for axis in space.axes))
        root = np.sqrt(density)
        matrix, root, exact = (
            redistribute(space.team, field, space.box, self._whole)
            for field in (matrix, root, space.kinetic(root, space.even))
        )
        root, exact = root.ravel(), exact.ravel()
        correction = (exact - _kinetic(space, space.even) @ root) * root
        correction /= root**2 + _FAINT * root.max() ** 2
        blocks = np.moveaxis(flatten(matrix, 2), 2, 0)
        places = np.arange(len(blocks) + 1)
        operator = sparse.bsr_array((blocks, places[:-1], places)) + sparse.kron(
            _kinetic(space, parity) + sparse.diags_array(correction), np.eye(self.width)
        )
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
        team, count, components = self.space.team, len(block), slice(0, self.width)
        held = (slice(0, count), components, *self.space.box)
        share = (block_range(count, team.size, team.rank), components, *self._whole)
        fields = block.reshape(count, self.width, *self.space.shape).astype(float, copy=False)
        fields = redistribute(team, fields, held, share)
        if len(fields):
            rows = flatten(flatten(fields, 2).swapaxes(1, 2))
            solved = self._solve(rows.T).T.reshape(len(rows), prod(fields.shape[2:]), -1)
            fields = solved.swapaxes(1, 2).reshape(fields.shape)
        return flatten(redistribute(team, fields, share, held) * self._inside)
