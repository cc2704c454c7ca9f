"""Which axis of a stored array is x, which y and which z.

An order is a tuple of stored axes, that of x first. The file settles it by named dimensions, by
meshgrids, or by coordinates of different lengths. Otherwise the writer's usual order is taken,
and the others that it may have meant are kept for a warning.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.case.arrays.contents import Writer
from parbdg.case.arrays.samples import START, Order, Samples, Wanted, check_numbers, real
from parbdg.case.arrays.views import long_axes

# Two orders are compared on about so many points, spread over the whole array.
_POINTS_COMPARED = 1 << 15
# They give the same values if these agree as closely as single precision allows.
_SAME_VALUE = 1e-6


def in_stored_order(wanted: Wanted, data: Any, dimension: int | None) -> Samples:
    """A start with one axis too many has its components first or last."""
    check_numbers(wanted.key, data)
    axes, component_axis = long_axes(data), None
    if wanted.key == START and len(axes) - 1 == dimension:
        first, last = data.shape[axes[0]], data.shape[axes[-1]]
        are_last = first != wanted.components and last < first
        component_axis = axes.pop(-1 if are_last else 0)
    return Samples(wanted.key, data, tuple(axes), component_axis)


def _as_meshgrid(order: Order) -> Order:
    """A default meshgrid exchanges x and y, in 3D too."""
    return (*order[1::-1], *order[2:])


def _usual_orders(stored: Order, writer: Writer) -> list[Order]:
    """Those that a writer's users produce, the likeliest first."""
    if writer is Writer.HDF5:
        orders = [stored, stored[::-1], _as_meshgrid(stored), _as_meshgrid(stored[::-1])]
    else:
        orders = [stored, _as_meshgrid(stored)]
    return list(dict.fromkeys(orders))


def _fitting(orders: list[Order], data: Any, points: tuple[int, ...]) -> list[Order]:
    return [order for order in orders if tuple(data.shape[axis] for axis in order) == points]


def spelt(order: Order) -> str:
    """The names of the stored axes, as in "z, y, x"."""
    return ", ".join(AXIS_NAMES[order.index(axis)] for axis in sorted(order))


def order_matters(samples: Samples, other: Order) -> bool:
    """Whether another order of the same shape gives other values."""
    most = round(_POINTS_COMPARED ** (1 / len(other)))
    box = tuple(slice(None, None, -(-points // most)) for points in samples.points)
    values, other_values = samples.read(box), replace(samples, axes=other).read(box)
    # Not the largest value, which may be a wall's.
    sizes = abs(values[np.isfinite(values)])
    noise = _SAME_VALUE * np.quantile(sizes, 0.25) if sizes.size else 0
    return not np.allclose(values, other_values, _SAME_VALUE, noise, equal_nan=True)


def without_coordinates(wanted: Wanted, data: Any, writer: Writer) -> Samples:
    samples = in_stored_order(wanted, data, wanted.dimension)
    if writer in (Writer.NUMPY, Writer.JULIA, Writer.PARBDG) or len(samples.axes) > len(AXIS_NAMES):
        return samples
    _, *others = _fitting(_usual_orders(samples.axes, writer), data, samples.points)
    return replace(samples, other_orders=tuple(others))


def line_along(data: Any, axis: int, corner: int = 0) -> Array:
    """The values along one axis, through the first corner or (-1) the last."""
    box = [slice(corner % size, corner % size + 1) for size in data.shape]
    box[axis] = slice(None)
    return np.asarray(data[tuple(box)]).ravel()


def running_axis(data: Any) -> int | None:
    """The one axis along which a vector or a meshgrid varies. None for any other array."""
    running = [axis for axis in long_axes(data) if np.ptp(line_along(data, axis).real)]
    if len(running) != 1:
        return None
    first, last = (line_along(data, running[0], corner) for corner in (0, -1))
    return running[0] if np.allclose(first, last) else None


def _undeclared_orders(samples: Samples, fitting: list[Order], writer: Writer) -> list[Order]:
    """The order to take, and then those to warn about."""
    usual = [order for order in _usual_orders(samples.axes, writer) if order in fitting]
    if usual:
        # Julia has no meshgrid.
        return usual[:1] if writer is Writer.JULIA else usual
    first, *others = fitting
    for other in others:
        if order_matters(replace(samples, axes=first), other):
            raise ValueError(
                f"the axes of its values, of the shape {samples.data.shape}, may be {spelt(first)} "
                f"or {spelt(other)}; store them in the order x, y, z, or save meshgrids with them"
            )
    return [first]


def with_coordinates(samples: Samples, coordinates: Mapping[str, Any], writer: Writer) -> Samples:
    """`coordinates` has the vectors or meshgrids of x, y and z, by their names in the file."""
    directions, lines = [], []
    for name, data in coordinates.items():
        if (direction := running_axis(data)) is None:
            raise ValueError(f"{name} is no coordinate of a rectangular grid")
        directions.append(direction)
        lines.append(real(samples.key, line_along(data, direction)).astype(float))
    points = tuple(map(len, lines))
    candidates = [samples.axes] if samples.order_is_known else list(permutations(samples.axes))
    fitting = _fitting(candidates, samples.data, points)
    if not fitting:
        raise ValueError(
            f"the values have the shape {samples.data.shape}, which does not fit the lengths "
            f"{list(points)} of {', '.join(coordinates)}"
        )
    if sorted(directions) == list(range(len(lines))):
        meshed = tuple(samples.axes[direction] for direction in directions)
        fitting = [meshed] if meshed in fitting else fitting
    order, *others = _undeclared_orders(samples, fitting, writer)
    return replace(
        samples,
        axes=order,
        coordinates=tuple(lines),
        order_is_known=len(fitting) == 1,
        other_orders=tuple(others),
    )
