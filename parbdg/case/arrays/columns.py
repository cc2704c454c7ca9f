"""Which columns of a table are the values, and which their coordinates."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.case.arrays.axis_order import without_coordinates
from parbdg.case.arrays.contents import FEWEST_VALUES, Table, Writer
from parbdg.case.arrays.labels import Label, complex_pairs
from parbdg.case.arrays.margins import from_matrix, refuse_one_margin, with_number_in_corner
from parbdg.case.arrays.samples import START, Samples, Wanted, check_numbers, real
from parbdg.case.arrays.spacing import is_evenly_spaced, is_monotonic, surrounds_zero
from parbdg.case.arrays.views import complex_from_arrays, long_axes, whole
from parbdg.case.values import shown

# A grid has at least so many points on each axis, so a narrower array is a table.
_FEWEST_IN_A_GRID = 8
# Coordinates that differ by less than this share of their range are one.
_SAME_COORDINATE = 1e-12
# Often saved beside a state, and never one of its components.
_OTHER_QUANTITIES = ("v", "potential", "density", "dens", "rho", "n", "abs", "|psi|", "|psi|^2")
_PHASES = ("phase", "arg", "angle")
_PART_OF_A_STATE = re.compile(r"psi|phi|(re|im|real|imag)(\b|_)")
_NO_VALUES = "it holds a coordinate, but no values"


def _distinct(name: str, column: Array) -> Array:
    if not np.isfinite(column).all():
        raise ValueError(f"the coordinate {name} is not finite")
    values = np.unique(column)
    return values[np.diff(values, prepend=-np.inf) > _SAME_COORDINATE * np.ptp(values)]


def from_rows(
    wanted: Wanted, values: Array, label: Label, coordinates: Sequence[tuple[Label, Array]]
) -> Samples:
    """From values of the shape (points, components) and their coordinates, in any order."""
    axes, places = [], []
    for name, (_, column) in zip(AXIS_NAMES, coordinates, strict=False):
        column = real(wanted.key, column).astype(float)
        axes.append(_distinct(name, column))
        places.append(np.searchsorted(axes[-1], column, side="right") - 1)
    shape = tuple(map(len, axes))
    if prod(shape) == len(values):
        indices = np.ravel_multi_index(places, shape)
        if len(np.unique(indices)) == len(values):
            return Samples(
                wanted.key,
                values[np.argsort(indices)].reshape(*shape, -1),
                axes=tuple(range(len(shape))),
                component_axis=len(shape),
                label=label,
                coordinates=tuple(axes),
                coordinate_labels=tuple(each for each, _ in coordinates),
                order_is_known=True,
            )
    raise ValueError(
        f"its {len(values)} rows do not give each point of a grid once: the coordinates "
        f"take {' x '.join(map(str, shape))} different values"
    )


def _joined_parts(table: Table) -> Table:
    """With one complex column in place of each real part and its imaginary part."""
    columns = dict(enumerate(zip(table.names, table.values.T, strict=False)))
    pairs = complex_pairs(table.names)
    if not pairs:
        return table
    for pair in pairs:
        parts = table.values[:, pair.real].real, table.values[:, pair.imaginary].real
        columns[pair.real] = pair.name, whole(complex_from_arrays(*parts))
        columns.pop(pair.imaginary, None)
    names, values = zip(*columns.values(), strict=True)
    return replace(table, values=np.column_stack(values), names=names)


def _is_first_component(first: Array, columns: int) -> bool:
    """In 1D, with as many columns as components: whether the first is one, and not x."""
    if is_evenly_spaced(first):
        return False
    if columns == 2 and is_monotonic(first) and surrounds_zero(first):
        raise ValueError(
            "its two columns may be an uneven x and one profile, or two components; "
            "name them in a header, as x psi or psi1 psi2, or give x and both components"
        )
    return True


def _coordinate_columns(wanted: Wanted, table: Table, labels: list[Label]) -> list[int]:
    count = len(labels)
    by_axis = {label.axis: column for column, label in enumerate(labels) if label.axis}
    if by_axis and count > 1:
        # In "x, y" and "x, y, z" the last one is the value.
        return [by_axis[axis] for axis in sorted(by_axis)][: count - 1]
    if wanted.dimension == 1 and count == wanted.components > 1:
        is_named_so = labels[0].name.startswith(wanted.usual_names)
        if is_named_so or (not table.names and _is_first_component(table.values[:, 0], count)):
            return []
        if not is_monotonic(table.values[:, 0]):
            return []
    return list(range(min(wanted.dimension or len(AXIS_NAMES), count - 1)))


def _value_columns(wanted: Wanted, labels: dict[int, Label], name: str | None) -> list[int]:
    """Those that may be the values: one for a shared profile, or one for each component."""
    if name:
        return [column for column, label in labels.items() if label.name == Label.parse(name).name]
    if wanted.key == START and any(n.name.startswith(wanted.usual_names) for n in labels.values()):
        others = (*_OTHER_QUANTITIES, *_PHASES)
        labels = {column: label for column, label in labels.items() if label.name not in others}
    if wanted.key == START and any(label.name in _PHASES for label in labels.values()):
        raise ValueError("it has a column of phases; give a complex start as Re and Im")
    usual = [column for column, label in labels.items() if label.name in wanted.usual_names]
    return usual if usual and len(labels) != wanted.components else list(labels)


def _refuse_text_for_numbers(wanted: Wanted, table: Table, name: str | None) -> None:
    """No other column takes the place of one that was meant, but holds text."""
    meant = (Label.parse(name).name,) if name else wanted.usual_names
    is_found = any(Label.parse(each).name in meant for each in table.names)
    has_only_coordinate = len(table.names) == 1 and Label.parse(table.names[0]).axis
    for column_name, fault in table.remarks.items():
        label = Label.parse(column_name)
        is_of_state = wanted.key == START and not name and _PART_OF_A_STATE.match(label.name)
        if label.axis or is_of_state or (label.name in meant and not is_found):
            raise ValueError(f"{_NO_VALUES}: {fault}" if has_only_coordinate else fault)


def _refuse_coordinate_as_values(table: Table, label: Label) -> None:
    """For a single column."""
    column = table.values[:, 0]
    is_named_x = label.name.startswith("x") and is_monotonic(column)
    lacks_its_values = table.remarks and not table.names and is_evenly_spaced(column)
    if is_named_x or lacks_its_values:
        raise ValueError(_NO_VALUES)
    half, rest = divmod(len(column), 2)
    first, second = column[:half].real, column[half:]
    if rest or half < _FEWEST_IN_A_GRID or not is_evenly_spaced(first):
        return
    is_centred = abs(first[0] + first[-1]) < 2 * abs(first[1] - first[0])
    if is_centred and not is_evenly_spaced(second):
        raise ValueError(
            f"its one column may be {len(column)} values, or {half} coordinates and then their "
            "values; write x and the values side by side"
        )


def _may_be_parts(values: Array) -> bool:
    """Whether two columns may be Re and Im. Each component of a ground state has one sign."""
    if values.shape[1] != 2 or values.imag.any():
        return False
    return any(surrounds_zero(column) or not column.any() for column in values.T)


def _from_columns(wanted: Wanted, table: Table, name: str | None) -> Samples:
    names = table.names or [str(column + 1) for column in range(table.values.shape[1])]
    labels = list(map(Label.parse, names))
    leading = _coordinate_columns(wanted, table, labels)
    others = {column: label for column, label in enumerate(labels) if column not in leading}
    chosen = _value_columns(wanted, others, name)
    if len(chosen) not in (1, wanted.components):
        raise ValueError(
            f"its values are in the columns {shown([names[n] for n in others])}; choose one by "
            "writing :NAME after the file's name"
        )
    values, label = table.values[:, chosen], labels[chosen[0]]
    if leading:
        coordinates = [(labels[column], table.values[:, column]) for column in leading]
        samples = from_rows(wanted, values, label, coordinates)
    else:
        samples = Samples(wanted.key, values, axes=(0,), component_axis=1, label=label)
    if len(labels) == 1 and not name:
        _refuse_coordinate_as_values(table, label)
    return replace(samples, may_be_parts=not table.names and _may_be_parts(values))


@lru_cache(maxsize=2)  # A potential and a start.
def from_table(wanted: Wanted, table: Table, name: str | None = None) -> Samples:
    """`name` is that of the column of values, or its number if the columns have no names."""
    _refuse_text_for_numbers(wanted, table, name)
    rows, columns = table.values.shape
    has_coordinates = any(Label.parse(each).axis for each in table.names)
    may_be_matrix = wanted.dimension != 1 and not (has_coordinates or name)
    if may_be_matrix and (matrix := with_number_in_corner(wanted, table.values)):
        return from_matrix(wanted, matrix)
    if not table.names and rows < _FEWEST_IN_A_GRID <= columns:
        table = Table(table.values.T)
    if may_be_matrix and table.values.shape[1] >= _FEWEST_IN_A_GRID:
        refuse_one_margin(table.values)
        return without_coordinates(wanted, table.values, Writer.TEXT)
    picks_a_part = name and name.lower() in map(str.lower, table.names)
    return _from_columns(wanted, table if picks_a_part else _joined_parts(table), name)


def as_table(wanted: Wanted, data: Any) -> Table | None:
    """A variable such as [x V] or [x y V], which is too narrow to be a grid. Otherwise None."""
    sizes = [data.shape[axis] for axis in long_axes(data)]
    if len(sizes) != 2 or not 0 < min(sizes) < _FEWEST_IN_A_GRID <= max(sizes):
        return None
    check_numbers(wanted.key, data)
    values = whole(data).reshape(sizes)
    table = Table(values if sizes[0] > sizes[1] else values.T)
    if wanted.key != START:
        return table
    # A start may be this narrow: it may have few points, or a column for each component.
    first = table.values[:, 0]
    if wanted.dimension == 1:
        return table if min(sizes) != wanted.components or is_evenly_spaced(first) else None
    distinct = np.unique(first)
    repeats = len(distinct) * FEWEST_VALUES <= len(first)
    return table if repeats and surrounds_zero(distinct) else None


def from_array(wanted: Wanted, data: Array) -> Samples:
    """An array in memory or a .npy file. In 1D, a few rows or columns may hold the coordinate."""
    check_numbers(wanted.key, data)
    if data.ndim == 2 and wanted.dimension in (1, None) and 1 < min(data.shape) < max(data.shape):
        columns = min(data.shape)
        if columns in (2, wanted.components, wanted.components + 1):
            samples = from_table(wanted, Table(data.T if len(data) == columns else data))
            # Without an x column it is no table, but the documented array of components.
            return samples if samples.coordinates else replace(samples, may_be_parts=False)
    if matrix := with_number_in_corner(wanted, data):
        return from_matrix(wanted, matrix)
    return without_coordinates(wanted, data, Writer.NUMPY)
