"""The problem among the lowest functions of a trap basis, solved densely."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement
from math import prod

import numpy as np
import scipy

from parbdg.arrays import Array, batches, flatten
from parbdg.bdg.correction.trap_basis import TrapBasis
from parbdg.grid.axis import matrix as line_matrix
from parbdg.grid.space import Parity, Space
from parbdg.physics.hessian import Hessian

# Rounding in single precision may leave a soft direction this far below zero, in units of the top.
_ROUNDING = 2e-6
# A negative direction is turned into one at least this stiff, in the same units.
_LEAST_TURNED = 1e-3
# A grid that loses more of a function than this makes the coarse space wrong, or even indefinite.
_LOST_NORM = 1e-2
# A batch of functions with so many points stays in the cache.
_BATCH_POINTS = 1 << 16
# A component that lies higher gets fewer functions, but its low modes still need a fair share.
_WEIGHT_OF_OFFSET = 0.25
# The pairs to leave out are lifted to this many times a bound on all other levels.
_LIFT = 4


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
    potentials = flatten(np.einsum("ii...->i...", rest.matrix))
    bottoms = -rest.space.team.max(-potentials.min(axis=1, initial=np.inf))
    numbers, levels = _lowest_products(basis, size)
    offsets = _WEIGHT_OF_OFFSET * np.maximum(bottoms - bottoms.min(), 0)
    energies = np.outer(np.diag(mobility), levels) + offsets[:, None]
    order = np.argsort(energies, axis=None, kind="stable")[:size]
    order = order[np.isfinite(energies.ravel()[order])]
    component, function = np.unravel_index(np.sort(order), energies.shape)
    return np.vstack([component, numbers[:, function]]), float(np.ptp(energies.ravel()[order]))


def _lowest_products(basis: TrapBasis, count: int) -> tuple[Array, Array]:
    """The lowest products of orbitals: their numbers, of shape (axes, count), and their levels."""
    numbers = np.zeros((0, 1), dtype=int)
    levels = np.zeros(1)
    for line in basis.levels:
        # Along any axes, a product among the lowest has no more than `count` others below it.
        sums = np.add.outer(levels, line[:count])
        lowest = np.argsort(sums, axis=None, kind="stable")[:count]
        kept, added = np.unravel_index(lowest, sums.shape)
        numbers = np.vstack([numbers[:, kept], added])
        levels = sums[kept, added]
    return numbers, levels


def pointwise_matrix(basis: TrapBasis, rest: Hessian, mobility: Array, places: Array) -> Array:
    """Of the kinetic and the pointwise terms, between the functions at these places."""
    space = rest.space
    components, *numbers = places
    # Components share most of their functions.
    union, own = np.unique(places[1:], axis=1, return_inverse=True)
    own = own.ravel()  # NumPy 2.0.0 keeps the other axis.
    matrix = np.zeros((len(components),) * 2)
    for a, b in combinations_with_replacement(range(len(mobility)), 2):
        rows, columns = components == a, components == b
        block = basis.between(space, rest.matrix[a, b], union)
        for axis, field in rest.mirrored:
            block += basis.between(space, field[a, b], union, mirror=axis)
        block = block[np.ix_(own[rows], own[columns])]
        matrix[np.ix_(rows, columns)] = block
        matrix[np.ix_(columns, rows)] = block.T
    levels = reduce(np.add, map(np.take, basis.levels, numbers))
    fitted = np.where(own[:, None] == own, mobility[np.ix_(components, components)] * levels, 0)
    return space.team.sum(matrix) + fitted


def holds_functions(basis: TrapBasis, space: Space, parity: Parity, places: Array) -> bool:
    """Whether a coarser space has the waves of all functions of a coarse space."""
    for own, axis, sign, orbitals, line in zip(
        basis.axes, space.axes, parity, basis.orbitals, places[1:], strict=True
    ):
        highest = own.interpolation(axis, sign)(orbitals[:, line.max()].astype(float)[None], -1)
        if abs(1 - np.sum(highest**2)) > _LOST_NORM:
            return False
    return True


def applied_matrix(basis: TrapBasis, hessian: Hessian, parity: Parity, places: Array) -> Array:
    """Of what is neither kinetic nor pointwise. The Hessian may have a coarser grid."""
    space = hessian.space
    components, *numbers = places
    rest = basis.rest(hessian, pointwise=False)
    if not (rest.linear or rest.distant):
        return np.zeros(1)
    tables = []
    for axis, line in enumerate(numbers):
        orbitals = basis.orbitals[axis][:, : line.max() + 1].astype(float)
        carried = basis.axes[axis].interpolation(space.axes[axis], parity[axis])(orbitals, -2)
        tables.append(carried[space.box[axis]].astype(np.float32))
    up = [line_matrix(table) for table in tables]
    down = [line_matrix(table.T) for table in tables]
    counts = [table.shape[1] for table in tables]

    def rows_of(rows: slice) -> Array:
        block = np.zeros((rows.stop - rows.start, len(hessian.matrix), *counts), np.float32)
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


def _with_pairs_on_top(matrix: Array, own: Array, dual: Array) -> Array:
    """Those pairs become modes above all others, to be cut off from the spectrum."""
    image = own @ matrix
    bound = np.abs(matrix).sum(axis=1).max()
    inner = image @ own.T + _LIFT * bound * (own @ own.T)
    return matrix - dual.T @ image - image.T @ dual + dual.T @ inner @ dual


def dense_modes(
    matrices: Sequence[Array], null: Array, top: float, indefinite: bool
) -> tuple[Array, Array] | None:
    """The frequencies and modes beside the pairs `null`, as `CoarseSpace` holds them.

    None unless both matrices are positive there. If they may be `indefinite`, their negative
    eigenvalues are turned over. `null` has the shape (sides, pairs, functions).
    """
    _, pair_count, size = null.shape
    kept = slice(0, size - pair_count)
    lifted = []
    try:
        pairs = [null[0], np.linalg.solve(null[-1] @ null[0].T, null[-1])]
        for matrix, own, dual in zip(matrices, pairs, pairs[::-1], strict=False):
            matrix = _with_pairs_on_top(matrix, own, dual)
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
    g = root @ vectors / np.sqrt(omega)
    f = lifted[1] @ g / omega
    return omega, np.array([f.T, g.T], dtype=np.float32)


class CoarsePlaces:
    """Where a coarse space's functions lie in this rank's part of a block of coefficients."""

    def __init__(self, space: Space, places: Array, width: int) -> None:
        box = (slice(0, width), *space.pencils.boxes[0])
        starts, stops = np.array([[part.start, part.stop] for part in box]).T[:, :, None]
        self.team = space.team
        self.shape = tuple((stops - starts)[:, 0])
        self._own = np.all((starts <= places) & (places < stops), axis=0)
        strides = np.cumprod([1, *self.shape[:0:-1]])[::-1]
        self._entries = strides @ (places - starts)[:, self._own]

    def take(self, block: Array) -> Array:
        """Collective: the coarse coefficients (..., functions) of a block (..., entries)."""
        values = np.zeros((*block.shape[:-1], len(self._own)), block.dtype)
        values[..., self._own] = block[..., self._entries]
        return self.team.sum(values)

    def put(self, block: Array, values: Array) -> None:
        block[..., self._entries] = values[..., self._own]
