"""Distributed fields on one grid: coordinates, the kinetic term and spectral maps."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import prod

import numpy as np

from parbdg.arrays import Array, Box, box_shape, spread
from parbdg.grid import axis as lines
from parbdg.grid.axis import EVEN, ODD, Axis, LineMap, map_lines
from parbdg.grid.convolution import Convolution, Kernel
from parbdg.parallel.exchange import as_bounds, as_box, exchange, redistribute
from parbdg.parallel.pencils import Pencils, choose_process_grid
from parbdg.parallel.team import Team

Axes = tuple[Axis, ...]
Parity = tuple[int, ...]


@dataclass(frozen=True)
class Piece:
    """A rank's box of some fields, with what is needed to carry them to another grid."""

    data: Array
    box: Box
    axes: Axes
    parity: Parity

    def rows(self, rows: slice | int | Array) -> "Piece":
        return Piece(self.data[rows], self.box, self.axes, self.parity)


def even_parity(axes: Axes) -> Parity:
    return tuple(axis.even for axis in axes)


class Space:
    """One grid, cut over a team. Fields have any leading axes, then this rank's box."""

    def __init__(self, axes: Axes, pencils: Pencils) -> None:
        self.axes, self.pencils, self.team = axes, pencils, pencils.team
        self.dimension = len(axes)
        self.points = tuple(axis.points for axis in axes)
        self._convolutions: dict[Kernel, Convolution] = {}
        self.box = pencils.boxes[-1]
        self.shape = box_shape(self.box)
        self.layout = pencils.layout(pencils.shape, self.dimension - 1)
        """The boxes of all ranks."""
        self.resolved_axes = list(range(self.dimension))
        """Those along which more points would make a field more accurate."""
        self.folded = tuple(axis.folded for axis in axes)
        self.even = even_parity(axes)
        self.largest_kinetic_energy = sum(axis.largest_wavenumber**2 for axis in axes) / 2
        self.rounding_energy = self.largest_kinetic_energy
        """The kinetic term's rounding errors on a unit vector are the precision times this."""

    def batch(self, fields: int) -> int:
        """How many rows of so many fields each to work on at once. It is the same on all ranks."""
        largest_box = np.diff(self.layout).prod(axis=1).max()
        return self.team.batch(fields * int(largest_box))

    def _local(self, vectors: Sequence[Array], box: Box) -> list[Array]:
        return [spread(v[..., box[a]], a, self.dimension) for a, v in enumerate(vectors)]

    @cached_property
    def coordinates(self) -> list[Array]:
        return self._local([axis.coordinates for axis in self.axes], self.box)

    @cached_property
    def odd_coordinates(self) -> list[Array]:
        """Coordinates as odd functions on the periodic grid, which makes them 0 at x = -L."""
        return [
            np.where(x < axis.spacing / 2 - axis.half_width, 0.0, x)
            for x, axis in zip(self.coordinates, self.axes, strict=True)
        ]

    @cached_property
    def root_weights(self) -> Array:
        return reduce(np.multiply, self._local([a.root_weights for a in self.axes], self.box))

    @cached_property
    def weights(self) -> Array:
        return self.root_weights**2

    def spectral_sum(self, per_axis: Sequence[Array]) -> Array:
        """The sum of one vector for each axis, on this rank's part of the spectrum."""
        return reduce(np.add, self._local(per_axis, self.pencils.boxes[0]))

    def marginals(self, field: Array, weights: Sequence[Array] | None = None) -> list[Array]:
        """For each axis, the field summed over the others, with a vector of weights along each."""
        factors = self._local(weights, self.box) if weights else []
        sums = []
        for kept, axis in enumerate(self.axes):
            others = [other for other in range(self.dimension) if other != kept]
            part = field
            for other in others:
                part = part * factors[other] if weights else part
                part = part.sum(axis=other - self.dimension, keepdims=True)
            line = np.zeros((*field.shape[: -self.dimension], axis.size))
            if self.pencils.active:
                line[..., self.box[kept]] = part.reshape(*line.shape[:-1], self.shape[kept])
            sums.append(line)
        return self._by_axis(self.team.agreed_sum(np.concatenate(sums, axis=-1)))

    def minima(self, field: Array) -> list[Array]:
        """For each axis, the field's least value over the others."""
        lows = []
        for kept, axis in enumerate(self.axes):
            others = tuple(a - self.dimension for a in range(self.dimension) if a != kept)
            line = np.full((*field.shape[: -self.dimension], axis.size), np.inf)
            line[..., self.box[kept]] = field.min(axis=others, initial=np.inf)
            lows.append(line)
        return self._by_axis(-self.team.max(-np.concatenate(lows, axis=-1)))

    def _by_axis(self, joined: Array) -> list[Array]:
        """Lines for all axes, which were joined to travel in one message."""
        return np.split(joined, np.cumsum([axis.size for axis in self.axes])[:-1], axis=-1)

    def inside(self, parity: Parity) -> Array:
        """False at the points where a field of this parity is zero."""
        inner = [
            ~np.isin(np.arange(axis.size), [0, axis.size - 1] if sign == ODD else [])
            for axis, sign in zip(self.axes, parity, strict=True)
        ]
        return reduce(np.logical_and, self._local(inner, self.box))

    def unknowns(self, parity: Parity) -> int:
        """The number of points where a field of this parity is free: not an odd one's ends."""
        return prod(
            axis.size - 2 if sign == ODD else axis.size
            for axis, sign in zip(self.axes, parity, strict=True)
        )

    def dot(self, left: Array, right: Array) -> float:
        return float(self.team.agreed_sum(np.vdot(left, right)))

    def piece(self, data: Array, parity: Parity | None = None) -> Piece:
        return Piece(data, self.box, self.axes, parity or self.even)

    def kinetic(self, field: Array, parity: Parity) -> Array:
        def from_axis_down(values: Array, axis: int) -> Array:
            result = map_lines(self.pencils, self.axes[axis].kinetic(parity[axis]), values, axis)
            if axis:
                rest = from_axis_down(self.pencils.descend(values, axis), axis - 1)
                result += self.pencils.ascend(rest, axis)
            return result

        return from_axis_down(field, self.dimension - 1)

    def kinetic_along(self, field: Array, axis: int) -> Array:
        return self.along(axis, self.axes[axis].kinetic(self.even[axis]), field)

    def forward(self, maps: Sequence[LineMap], field: Array) -> Array:
        """A map along each axis, which ends in the layout of `spectral_sum`."""
        for axis in reversed(range(self.dimension)):
            field = map_lines(self.pencils, maps[axis], field, axis)
            if axis:
                field = self.pencils.descend(field, axis)
        return field

    def backward(self, maps: Sequence[LineMap], field: Array) -> Array:
        for axis in range(self.dimension):
            if axis:
                field = self.pencils.ascend(field, axis)
            field = map_lines(self.pencils, maps[axis], field, axis)
        return field

    def along(self, axis: int, line_map: LineMap, field: Array) -> Array:
        """Apply a map to every line along one axis."""
        for upper in range(self.dimension - 1, axis, -1):
            field = self.pencils.descend(field, upper)
        field = map_lines(self.pencils, line_map, field, axis)
        for upper in range(axis + 1, self.dimension):
            field = self.pencils.ascend(field, upper)
        return field

    def derivative(self, field: Array, axis: int, parity: Parity) -> Array:
        return self.along(axis, self.axes[axis].derivative(parity[axis]), field)

    def rotation(self, field: Array, plane: tuple[int, int], parity: Parity) -> Array:
        """x d/dy - y d/dx in a plane, which flips the parity along both of its axes."""
        first, second = plane
        result = self.odd_coordinates[first] * self.derivative(field, second, parity)
        result -= self.odd_coordinates[second] * self.derivative(field, first, parity)
        return result

    def moved_parity(self, parity: Parity, motion: tuple[int, ...]) -> Parity:
        """After a derivative along one axis, or a rotation in the plane of two."""
        return tuple(-sign if axis in motion else sign for axis, sign in enumerate(parity))

    def mirror_signs(self, parity: Parity) -> Parity:
        """What the mirror along each axis does to the fields of a sector; 0 if that is unknown."""
        return parity

    def stretched(self, vector: Array, axis: int) -> Array:
        """Twice the change of a state that is compressed along an axis."""
        return vector + 2 * self.odd_coordinates[axis] * self.derivative(vector, axis, self.even)

    def moments(self, density: Array, parity: Parity) -> Array:
        """Shape (2, dimension): this rank's share of the integrals of a density with x and x^2."""
        moments = np.zeros((2, self.dimension), density.dtype)
        # A moment vanishes unless its integrand is even along every folded axis.
        odd_axes = {axis for axis, sign in enumerate(parity) if sign == ODD}
        for axis in range(self.dimension):
            line = np.einsum(density, range(self.dimension), [axis])
            if odd_axes <= {axis} and parity[axis] != EVEN:
                moments[0, axis] = np.vdot(self.odd_coordinates[axis], line)
            if not odd_axes:
                moments[1, axis] = np.vdot(self.coordinates[axis] ** 2, line)
        return moments

    def convolve(self, kernel: Kernel, fields: Array, parity: Parity) -> Array:
        if kernel not in self._convolutions:
            self._convolutions[kernel] = Convolution(self.axes, self.pencils, kernel)
        return self._convolutions[kernel](fields, parity)

    def mirror(self, field: Array, axis: int) -> Array:
        """The mirror image along an axis that is not folded."""
        return self.along(axis, lines.mirror, field)

    def swap(self, field: Array, pair: tuple[int, int]) -> Array:
        """The field with two equal axes exchanged."""
        first, second = pair
        box = list(self.box)
        box[first], box[second] = box[second], box[first]
        swapped = np.swapaxes(field, first - self.dimension, second - self.dimension)
        return redistribute(self.team, swapped, tuple(box), self.box)

    def receive(self, piece: Piece) -> Array:
        """Fields from any grid and any boxes of this team, interpolated to this space."""
        data, team = piece.data, self.team
        leading = data.shape[: -self.dimension]
        if 0 in leading:
            return np.empty(leading + self.shape)
        held = team.stack(as_bounds(piece.box))
        shape = [axis.size for axis in piece.axes]
        # The axes that need transposes are mapped while the field is small.
        axis_order = list(range(self.dimension))
        if prod(shape) > prod(axis.size for axis in self.axes):
            axis_order.reverse()
        for axis in axis_order:
            source, target = piece.axes[axis], self.axes[axis]
            if source == target:
                continue
            data = exchange(team, data, held, self.pencils.layout(tuple(shape), axis))
            shape[axis] = target.size
            held = self.pencils.layout(tuple(shape), axis)
            if data.size:
                line_map = source.interpolation(target, piece.parity[axis])
                data = map_lines(self.pencils, line_map, data, axis)
            else:
                data = np.empty(leading + box_shape(as_box(held[team.rank])))
        return np.ascontiguousarray(exchange(team, data, held, self.layout))


class Spaces:
    """Makes each space of a team once. `cleanup` frees their MPI resources."""

    def __init__(
        self,
        team: Team,
        cleanup: ExitStack,
        finest: tuple[int, ...],
        process_grid: tuple[int, ...] | None = None,
    ) -> None:
        self.team, self._cleanup = team, cleanup
        self._finest, self._process_grid = finest, process_grid
        self._made: dict[Axes, Space] = {}
        self._pencils: dict[tuple[int, ...], Pencils] = {}

    def __getitem__(self, axes: Axes) -> Space:
        if axes not in self._made:
            self._made[axes] = self._new_space(axes)
        return self._made[axes]

    def refined(self, space: Space, index: int, points: int) -> Space:
        """With more points along one axis. It is not kept here, nor are its arrays."""
        axes = list(space.axes)
        axes[index] = replace(axes[index], points=points)
        if prod(space.pencils.cuts) == 1:
            return self._new_space(tuple(axes))
        # With the same cuts, fields go there and back without new partners.
        return Space(tuple(axes), space.pencils.resized(tuple(axis.size for axis in axes)))

    def _new_space(self, axes: Axes) -> Space:
        shape = tuple(axis.size for axis in axes)
        # However small the case's own grid is, no rank holds a whole field of it.
        fewest = 2 if prod(axis.points for axis in axes) >= prod(self._finest) else 1
        cuts = choose_process_grid(shape, self.team.size, self._process_grid, fewest)
        # Grids with the same cuts share their communicators.
        if cuts not in self._pencils:
            self._pencils[cuts] = Pencils(self.team, shape, cuts, self._cleanup)
        return Space(axes, self._pencils[cuts].resized(shape))
