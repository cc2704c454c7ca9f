"""Signs that a line of numbers is a coordinate, where no name says so."""

import numpy as np

from parbdg.arrays import Array

# Coordinates within this share of a step of even spacing were rounded when they were saved.
ROUNDED = 0.01


def is_monotonic(line: Array) -> bool:
    with np.errstate(invalid="ignore"):
        steps = np.diff(line.real)
    return bool((steps > 0).all() or (steps < 0).all())


def is_evenly_spaced(line: Array) -> bool:
    if len(line) < 2 or line.imag.any() or not np.isfinite(line).all():
        return False
    even, step = np.linspace(line[0].real, line[-1].real, len(line), retstep=True)
    return bool(abs(line - even).max() < 2 * ROUNDED * abs(step))


def surrounds_zero(line: Array) -> bool:
    return bool(line.real.min() < 0 < line.real.max())
