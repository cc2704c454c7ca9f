"""Matrices whose first row and first column hold their coordinates."""

from typing import Any

import numpy as np

from parbdg.arrays import Array
from parbdg.case.arrays.axis_order import line_along
from parbdg.case.arrays.cells import FEWEST_CELLS_OF_A_MATRIX
from parbdg.case.arrays.contents import Matrix
from parbdg.case.arrays.labels import Label
from parbdg.case.arrays.samples import Samples, Wanted, real
from parbdg.case.arrays.spacing import is_evenly_spaced, is_monotonic, surrounds_zero
from parbdg.case.arrays.views import whole

# Neighbouring steps of a smooth row of values differ by less than this factor.
_SMOOTH_STEPS = 3


def from_matrix(wanted: Wanted, matrix: Matrix) -> Samples:
    return Samples(
        wanted.key,
        matrix.values,
        axes=(0, 1),
        label=Label("v"),
        coordinates=tuple(real(wanted.key, line).astype(float) for line in (matrix.x, matrix.y)),
        coordinate_labels=(Label("x"), Label("y")),
        order_is_known=True,
    )


def _continues(corner: complex, margin: Array) -> bool:
    """Whether a line goes on smoothly into the corner, as a row of values would."""
    ratio = (margin[0] - corner).real / (margin[1] - margin[0]).real
    return bool(1 / _SMOOTH_STEPS < ratio < _SMOOTH_STEPS)


def with_number_in_corner(wanted: Wanted, data: Any) -> Matrix | None:
    """None if the first row and column are values like the rest, or the data are no matrix."""
    is_matrix = len(data.shape) == 2 and min(data.shape) >= FEWEST_CELLS_OF_A_MATRIX
    if not is_matrix or wanted.dimension not in (2, None) or data.dtype.kind not in "ifc":
        return None
    first_row = line_along(data, 1)
    corner, across, down = first_row[0], first_row[1:], line_along(data, 0)[1:]
    if not (is_monotonic(across) and is_monotonic(down)):
        return None
    if _continues(corner, across) and _continues(corner, down):
        return None
    if not any(surrounds_zero(line) or is_evenly_spaced(line) for line in (across, down)):
        return None
    inside = whole(data)[1:, 1:]
    # gnuplot's manual puts the number of columns there, and x along the first row.
    is_gnuplots = corner in (len(across), len(across) + 1)
    if is_gnuplots or (np.array_equal(across, down) and np.array_equal(inside, inside.T)):
        return Matrix(inside.T, x=across, y=down)
    raise ValueError(
        f"its first row and column are coordinates, but the corner {corner.real:g} does not say "
        f"which is x. If x runs across, put {len(across)} there, as for gnuplot; if it runs down, "
        "write x\\y there or transpose the matrix"
    )


def refuse_one_margin(values: Array) -> None:
    for which, lines in (("row", values), ("column", values.T)):
        is_coordinate = is_evenly_spaced(lines[0]) and surrounds_zero(lines[0])
        if is_coordinate and len(lines) > 1 and not is_evenly_spaced(lines[1]):
            raise ValueError(
                f"its first {which} may be values or a coordinate; give a matrix both x and y "
                "in its margins, or neither"
            )
