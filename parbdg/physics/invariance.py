"""Whether a function of a vector is left as it is by a map of the axes."""

from collections.abc import Callable, Sequence

import numpy as np

from parbdg.arrays import Array

# One axis is a translation along it; two are a rotation in their plane.
Motion = tuple[int, ...]

# Two values count as equal if they differ by this much, or by this share.
_ROUNDING = 1e-11


def mirror(dimension: int, axis: int) -> Array:
    return np.diag(np.where(np.arange(dimension) == axis, -1.0, 1.0))


def swap(dimension: int, pair: Sequence[int]) -> Array:
    return _in_plane(dimension, pair, [[0, 1], [1, 0]])


def turn(dimension: int, plane: Sequence[int]) -> Array:
    """By an angle whose multiples come close to every other, so that it stands for them all."""
    return _in_plane(dimension, plane, [[0.6, -0.8], [0.8, 0.6]])


def _in_plane(dimension: int, plane: Sequence[int], block: list[list[float]]) -> Array:
    motion = np.eye(dimension)
    motion[np.ix_(plane, plane)] = block
    return motion


def are_alike(first: Array, second: Array) -> bool:
    return np.allclose(first, second, _ROUNDING, _ROUNDING, equal_nan=True)


def is_kept(
    function: Callable[[Sequence[Array]], Array], motion: Array, points: Sequence[Array] | Array
) -> bool:
    """`points` has each axis's coordinates, which broadcast against each other."""
    moved = [
        sum(entry * line for entry, line in zip(row, points, strict=True) if entry)
        for row in motion
    ]
    with np.errstate(all="ignore"):
        return are_alike(function(list(points)), function(moved))
