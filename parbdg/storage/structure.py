"""The weight of each mode in the dynamic structure factor."""

from collections.abc import Iterable
from math import pi, prod

import numpy as np
from numpy.typing import ArrayLike

from parbdg.arrays import AXIS_NAMES, Array, Box, batches
from parbdg.case.values import shown
from parbdg.errors import InputError
from parbdg.parallel.team import Team

# A batch holds a plane of the grid for each wavevector, which is about as much as one field.
_BATCH = 128
# The largest wavenumber of the grid is allowed, however the user has rounded it.
_ROUNDING = 1e-9


def as_wavevectors(given: ArrayLike, axes: tuple[Array, ...]) -> Array:
    """One in each row."""
    dimension = len(axes)
    try:
        k = np.atleast_1d(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        k = np.array([np.nan])
    if k.ndim == 1:
        k = k[None] if len(k) == dimension else np.outer(k, np.eye(dimension)[0])
    if k.shape[1:] != (dimension,) or not np.isfinite(k).all():
        raise InputError(
            f"wavevectors must be finite numbers along x, or rows of {dimension}, "
            f"not {shown(given)}"
        )
    for name, axis, most in zip(AXIS_NAMES, axes, np.abs(k).max(axis=0, initial=0), strict=False):
        limit = pi / (axis[1] - axis[0])
        if most > (1 + _ROUNDING) * limit:
            raise InputError(
                f"wavevectors reach {most:.4g} along {name}, but this grid holds at most "
                f"{limit:.4g}; raise grid.points"
            )
    return k


def _fourier(field: Array, lines: list[Array], k: Array) -> Array:
    """The sum of exp(-i k . x) field, one axis at a time, and first where all k agree."""
    varies = np.ptp(k, axis=0) > 0
    waves = []
    for axis in reversed(range(len(lines))):
        if varies[axis]:
            waves.append(np.exp(-1j * np.outer(lines[axis], k[:, axis])))
        else:
            field = np.tensordot(field, np.exp(-1j * lines[axis] * k[0, axis]), (axis, 0))
    if waves:
        field = field @ waves[0]
    for wave in waves[1:]:
        field = np.einsum("...xk,xk->...k", field, wave)
    return field


def fourier_integrals(
    team: Team, fields: Iterable[Array], axes: tuple[Array, ...], box: Box, k: Array
) -> Array:
    """Of exp(-i k . x) times each field, with shape (wavevectors, fields). It is collective."""
    lines = [axis[part] for axis, part in zip(axes, box, strict=True)]
    columns = []
    for field in fields:
        column = np.zeros(len(k), complex)
        for rows in batches(len(k), _BATCH):
            column[rows] = _fourier(field, lines, k[rows])
        columns.append(column)
    cell = prod(axis[1] - axis[0] for axis in axes)
    return team.sum(np.column_stack(columns)) * cell
