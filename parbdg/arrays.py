"""Array types and the index boxes that say which part of a field a rank holds."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod
from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
Box = tuple[slice, ...]
# A batch of vectors with this many entries stays in the cache.
BATCH_ENTRIES = 1 << 16
AXIS_NAMES = "xyz"


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def empty_box(dimension: int) -> Box:
    return (slice(0, 0),) * dimension


def whole_box(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, size) for size in shape)


def at(axis: int, part: slice | int) -> Any:
    """The index of a part along one negative axis."""
    return (..., part, *[slice(None)] * (-1 - axis))


def scaled(field: Array, factors: Array, axis: int) -> Array:
    """With a factor for each place along one negative axis."""
    return field * factors.reshape(-1, *[1] * (-1 - axis))


def spread(values: Array, axis: int, dimension: int) -> Array:
    """Shape vectors so that they broadcast along one axis of a field."""
    line = (1,) * axis + values.shape[-1:] + (1,) * (dimension - 1 - axis)
    return values.reshape(values.shape[:-1] + line)


def sum_over_axes(lines: Sequence[Array]) -> Array:
    """The field f(x) + g(y) + ..., from one vector for each axis."""
    return reduce(np.add, [spread(line, axis, len(lines)) for axis, line in enumerate(lines)])


def flatten(block: Array, kept: int = 1) -> Array:
    """Merge all axes after the first `kept`. Unlike reshape(-1), this accepts an empty array."""
    return block.reshape(*block.shape[:kept], prod(block.shape[kept:]))


def mix(matrix: Array, field: Array, axis: int = 0) -> Array:
    """A constant matrix applied to the components, which lie along axis 0 or 1."""
    if matrix.shape == (1, 1):
        return field if matrix[0, 0] == 1 else field * matrix.item()
    if axis and np.array_equal(matrix, np.eye(len(matrix))):
        return field
    shape = (*field.shape[:axis], len(matrix), *field.shape[axis + 1 :])
    return (matrix @ flatten(field, axis + 1)).reshape(shape)


def tiled(rows: Array, count: int) -> Array:
    """Rows for the components, repeated for the imaginary parts of a state with `count` rows."""
    return rows if len(rows) in (1, count) else np.concatenate([rows, rows])


def as_complex(rows: Array, components: int) -> Array:
    """A state's components, from their real parts and perhaps their imaginary parts."""
    return rows if len(rows) == components else rows[:components] + 1j * rows[components:]


def as_rows(fields: Array) -> Array:
    return np.concatenate([fields.real, fields.imag])


def on_parts(operation: Callable[[Array], Array], field: Array) -> Array:
    """A real linear operation, applied to a field that may be complex."""
    if not np.iscomplexobj(field):
        return operation(field)
    real, imaginary = operation(np.array([field.real, field.imag]))
    return real + 1j * imaginary


def clusters(values: Array, gaps: Array | float) -> list[Array]:
    """The positions of ascending values, split wherever a step exceeds the gap."""
    breaks = np.diff(values) > np.broadcast_to(gaps, values.shape)[1:]
    return np.split(np.arange(len(values)), np.flatnonzero(breaks) + 1) if len(values) else []


def pivot_columns(matrix: Array, count: int) -> Array:
    """The first pivots of a QR factorisation: each the column that adds most to those before.

    SciPy has this too, but its import would take a tenth of a small run.
    """
    pivots = np.empty(count, dtype=int)
    for step in range(count):
        lengths = np.linalg.norm(matrix, axis=0)
        pivots[step] = np.argmax(lengths)
        direction = matrix[:, pivots[step]] / lengths.max()
        matrix = matrix - np.outer(direction, direction.conj() @ matrix)
    return pivots


def row_dots(left: Array, right: Array) -> Array:
    """The dot product of each row of one block with the same row of another."""
    return np.vecdot(flatten(left), flatten(right))


def batches(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
