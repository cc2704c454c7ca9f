"""The weight of each mode in the dynamic structure factor."""

from math import pi, prod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from parbdg.arrays import AXIS_NAMES, Array, batches
from parbdg.case.values import shown
from parbdg.errors import InputError
from parbdg.parallel.team import Team

if TYPE_CHECKING:
    from parbdg.storage.result import Result

# A batch holds a plane of the grid for each wavevector, which is about as much as one field.
_BATCH = 128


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
        if most > (1 + 1e-9) * (limit := pi / (axis[1] - axis[0])):
            raise InputError(
                f"wavevectors reach {most:.4g} along {name}, but this grid holds at most "
                f"{limit:.4g}; raise grid.points"
            )
    return k


def _fourier(field: Array, lines: list[Array], k: Array) -> Array:
    """The sum of exp(-i k . x) field, one axis at a time, and first where all k agree."""
    varies, waves = np.ptp(k, axis=0) > 0, []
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


def structure_factor(result: "Result", k: Array, team: Team) -> Array:
    modes = len(result.omega)
    if len(result.stored) < modes:
        raise InputError(
            f"the structure factor needs u and v of all {modes} modes, but output.fields kept "
            f"{len(result.stored)}. Solve it again with output.fields = true"
        )
    if not modes:
        raise InputError("the structure factor needs modes, but this result holds the state alone")
    lines = [axis[part] for axis, part in zip(result.axes, result.box, strict=True)]
    sums = np.zeros((len(k), modes), complex)
    for column in range(modes):
        fluctuation = result.mode(column + 1).density_fluctuation
        for rows in batches(len(k), _BATCH):
            sums[rows, column] = _fourier(fluctuation, lines, k[rows])
    return np.abs(team.sum(sums) * prod(axis[1] - axis[0] for axis in result.axes)) ** 2
