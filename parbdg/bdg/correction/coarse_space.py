"""The problem among the lowest functions of a trap basis, solved densely."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement
from math import prod

import numpy as np
import scipy.linalg

from parbdg.arrays import Array, batches, flatten
from parbdg.bdg.correction.trap_basis import TrapBasis
from parbdg.grid.axis import interpolation
from parbdg.grid.axis import matrix as line_matrix
from parbdg.grid.space import Parity, Space
from parbdg.physics.hessian import Hessian

# Rounding in single precision may leave a soft direction this far below zero, in units of the top.
_ROUNDING = 2e-6
# A negative direction is turned into one at least this stiff, in the same units.
_LEAST_TURNED = 1e-3
# A grid that loses more of a function than this makes the coarse space wrong, or even indefinite.
_LOST_NORM = 1e-2
_BATCH_POINTS = 1 << 16


@dataclass(frozen=True)
class CoarseSpace:
    """The same on all ranks."""

    places: Array
    """Of each function, as a column: its component, and its number along each axis."""
    top: float
    """The energy of the last one above the first."""
    omega: Array
    modes: Array
    """Shape (sides, modes, functions), with f . g = 1."""


def lowest_functions(
    basis: TrapBasis, rest: Hessian, mobility: Array, size: int
) -> tuple[Array, float]:
    """The places of the functions of least energy, and how far those energies reach."""
    space = rest.space
    floors = -space.team.max(
        -flatten(np.einsum("ii...->i...", rest.matrix)).min(axis=1, initial=np.inf)
    )
    levels = [line[:size] for line in basis.levels]
    # A function among the lowest has no more than `size` functions below it along the axes.
    numbers = np.zeros((0, 1), dtype=int)
    for line in levels:
        sums = np.add.outer(reduce(np.add, map(np.take, levels, numbers), np.zeros(1)), line)
        kept, last = np.unravel_index(np.argsort(sums, axis=None, kind="stable")[:size], sums.shape)
        numbers, energies = np.vstack([numbers[:, kept], last]), sums[kept, last]
    energies = (
        np.outer(np.diag(mobility), energies) + np.maximum(floors - floors.min(), 0)[:, None] / 4
    )
    order = np.argsort(energies, axis=None, kind="stable")[:size]
    order = order[np.isfinite(energies.ravel()[order])]
    component, function = np.unravel_index(np.sort(order), energies.shape)
    return np.vstack([component, numbers[:, function]]), float(np.ptp(energies.ravel()[order]))


def coarse_space_matrix(basis: TrapBasis, rest: Hessian, mobility: Array, places: Array) -> Array:
    space, (components, *numbers) = rest.space, places
    union, own = np.unique(places[1:], axis=1, return_inverse=True)
    own = own.ravel()  # NumPy 2.0.0 keeps the other axis.
    matrix = np.zeros((len(components),) * 2)
    for a, b in combinations_with_replacement(range(len(mobility)), 2):
        rows, columns = components == a, components == b
        block = basis.between(space, rest.matrix[a, b], union)[np.ix_(own[rows], own[columns])]
        matrix[np.ix_(rows, columns)], matrix[np.ix_(columns, rows)] = block, block.T
    levels = reduce(np.add, map(np.take, basis.levels, numbers))
    return (
        space.team.sum(matrix)
        + mobility[np.ix_(components, components)] * (own[:, None] == own) * levels
    )


def holds_functions(basis: TrapBasis, space: Space, parity: Parity, places: Array) -> bool:
    """Whether a coarser space has the waves of all functions of a coarse space."""
    for own, axis, sign, orbitals, line in zip(
        basis.axes, space.axes, parity, basis.orbitals, places[1:], strict=True
    ):
        highest = interpolation(own, axis, sign)(orbitals[:, line.max()].astype(float)[None], -1)
        if abs(1 - np.sum(highest**2)) > _LOST_NORM:
            return False
    return True


def applied_matrix(basis: TrapBasis, hessian: Hessian, parity: Parity, places: Array) -> Array:
    """Of what is neither kinetic nor pointwise. The Hessian may have a coarser grid."""
    space, (components, *numbers) = hessian.space, places
    rest = basis.rest(hessian, pointwise=False)
    if not (rest.linear or rest.distant):
        return np.zeros(1)
    tables = [
        interpolation(own, axis, sign)(orbitals[:, : line.max() + 1].astype(float), -2)[
            part
        ].astype(np.float32)
        for own, axis, sign, orbitals, line, part in zip(
            basis.axes, space.axes, parity, basis.orbitals, numbers, space.box, strict=True
        )
    ]
    up, down = (
        [line_matrix(table.T if back else table) for table in tables] for back in (False, True)
    )

    def rows_of(rows: slice) -> Array:
        block = np.zeros(
            (rows.stop - rows.start, len(hessian.matrix), *(len(t.T) for t in tables)), np.float32
        )
        block[(np.arange(len(block)), *places[:, rows])] = 1
        for axis, line_map in enumerate(up):
            block = line_map(block, axis - space.dimension)
        block = rest.apply(block, parity)
        for axis, line_map in reversed(list(enumerate(down))):
            block = line_map(block, axis - space.dimension)
        return block[(slice(None), *places)]

    batch = max(1, _BATCH_POINTS // prod(axis.size for axis in space.axes))
    total = space.team.sum(np.vstack(space.team.each(rows_of, batches(len(components), batch))))
    return (total + total.T) / 2


def _turned_over(matrix: Array, least: float) -> Array:
    """With each negative eigenvalue replaced by its size, or by `least` if that is more."""
    if scipy.linalg.lapack.dpotrf(matrix)[1] == 0:
        return matrix
    values, vectors = scipy.linalg.eigh(matrix, subset_by_value=(-np.inf, 0))
    return matrix + vectors * (np.maximum(-values, least) - values) @ vectors.T


def dense_modes(
    matrices: Sequence[Array], null: Array, top: float, indefinite: bool
) -> tuple[Array, Array] | None:
    """The modes beside the pairs `null`. None unless both matrices are positive there.

    If they may be `indefinite`, their negative eigenvalues are turned over.
    """
    lifted, kept = [], slice(0, null.shape[2] - null.shape[1])
    try:
        pairs = [null[0], np.linalg.solve(null[-1] @ null[0].T, null[-1])]
        for matrix, own, dual in zip(matrices, pairs, pairs[::-1], strict=False):
            image, reach = own @ matrix, np.abs(matrix).sum(axis=1).max()
            # Those pairs become modes above all others, and are cut off at the end.
            inner = image @ own.T + 4 * reach * (own @ own.T)
            matrix = matrix - dual.T @ image - image.T @ dual + dual.T @ inner @ dual
            if indefinite:
                matrix = _turned_over(matrix, _LEAST_TURNED * top)
            lifted.append(matrix + _ROUNDING * top * np.eye(len(matrix)))
        root = np.linalg.cholesky(lifted[0])
    except np.linalg.LinAlgError:
        return None
    if len(lifted) == 1:
        omega, vectors = np.linalg.eigh(lifted[0])
        return omega[kept], vectors.T[None, kept].astype(np.float32)
    squares, vectors = np.linalg.eigh(root.T @ lifted[1] @ root)
    if not squares[0] > 0:
        return None
    omega, vectors = np.sqrt(squares[kept]), vectors[:, kept]
    f = scipy.linalg.solve_triangular(root.T, vectors) * np.sqrt(omega)
    return omega, np.array([f.T, (root @ vectors / np.sqrt(omega)).T], dtype=np.float32)


class CoarsePlaces:
    """Where a coarse space's functions lie in this rank's part of a block of coefficients."""

    def __init__(self, space: Space, places: Array, width: int) -> None:
        box = (slice(0, width), *space.pencils.boxes[0])
        starts, stops = np.array([[part.start, part.stop] for part in box]).T[:, :, None]
        self.team, self.shape = space.team, tuple((stops - starts)[:, 0])
        self._own = np.all((starts <= places) & (places < stops), axis=0)
        strides = np.cumprod([1, *self.shape[:0:-1]])[::-1]
        self._entries = strides @ (places - starts)[:, self._own]

    def take(self, block: Array) -> Array:
        """From flat rows. Collective."""
        values = np.zeros((*block.shape[:-1], len(self._own)), block.dtype)
        values[..., self._own] = block[..., self._entries]
        return self.team.sum(values)

    def put(self, block: Array, values: Array) -> None:
        block[..., self._entries] = values[..., self._own]
