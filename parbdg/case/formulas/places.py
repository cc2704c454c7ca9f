"""The values that formulas of a position, or of a wave vector, are given."""

from collections.abc import Collection, Sequence
from functools import cache
from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array

_SCATTERED_POINTS = 4096
# How far points are scattered while the box is still open, and the smallest share of that.
_DEFAULT_REACH, _NEAREST = 100.0, 1e-4


def vector_variables(
    names: Sequence[str], components: Sequence[Array], used: Collection[str]
) -> dict[str, Any]:
    """`names` are those of three components and of the length, which is left out unless `used`."""
    variables = dict(zip(names, components, strict=False))
    if names[-1] in used:
        variables[names[-1]] = np.sqrt(sum(component**2 for component in components))
    return variables


def scattered_points(dimension: int, half_width: Sequence[float] | None = None) -> Array:
    """The same points in every run, of shape (dimension, points).

    Every second one lies anywhere in the box. The others thicken towards its centre.
    """
    return _in_unit_box(dimension) * np.reshape(half_width or _DEFAULT_REACH, (-1, 1))


@cache
def _in_unit_box(dimension: int) -> Array:
    random = np.random.default_rng(0)
    points = random.uniform(-1, 1, (dimension, _SCATTERED_POINTS))
    points[:, 1::2] *= _NEAREST ** random.uniform(0, 1, _SCATTERED_POINTS // 2)
    return points


def place_of(flags: Array, coordinates: Sequence[Array], names: Sequence[str] = AXIS_NAMES) -> str:
    """Such as "x = 0, y = 1.5", for the first point with a flag. Leading axes of `flags` join."""
    shape = np.broadcast_shapes(*(np.shape(line) for line in coordinates))
    flagged = np.broadcast_to(flags, np.broadcast_shapes(flags.shape, shape)).reshape(-1, *shape)
    index = np.unravel_index(flagged.any(axis=0).argmax(), shape)
    values = (np.broadcast_to(line, shape)[index] for line in coordinates)
    return ", ".join(f"{name} = {value:g}" for name, value in zip(names, values, strict=False))
