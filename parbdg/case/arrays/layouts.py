"""Which of a file's arrays or columns are the values, which the coordinates, and in what order."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import permutations
from math import prod
from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.case.arrays.delimited import Matrix, Table
from parbdg.case.arrays.formats import Variables
from parbdg.case.arrays.samples import POTENTIAL, START, Samples, Wanted, check_numbers, real
from parbdg.case.quantities import Quantity
from parbdg.case.values import shown

_RESULT_DATASETS = {POTENTIAL: "ground/potential", START: "ground/phi"}
_USUAL_NAMES = {
    POTENTIAL: ("v", "u", "pot", "potential", "vext", "v_ext"),
    START: ("psi", "phi", "psi0", "phi0", "start", "wavefunction"),
}
# A table with fewer columns than this is no matrix of values.
_FEWEST_IN_A_MATRIX = 8


def _long_axes(data: Any) -> list[int]:
    return [axis for axis, size in enumerate(data.shape) if size != 1]


def _line(data: Any, axis: int, corner: int = 0) -> Array:
    """The values along one axis, through the first corner or (-1) the last."""
    box = [slice(corner % size, corner % size + 1) for size in data.shape]
    box[axis] = slice(None)
    return np.asarray(data[tuple(box)]).ravel()


def _plain(wanted: Wanted, data: Any, dimension: int | None) -> Samples:
    """Axes of length 1 do not count, and a start's components come first or last."""
    check_numbers(wanted.key, data)
    axes, component_axis = _long_axes(data), None
    if wanted.key == START and len(axes) - 1 == dimension:
        first, last = (data.shape[axes[end]] for end in (0, -1))
        component_axis = axes.pop(-1 if first != wanted.components and last < first else 0)
    return Samples(wanted.key, data, tuple(axes), component_axis)


def from_array(wanted: Wanted, data: Array) -> Samples:
    """In 1D, a few rows or columns may hold the coordinate too."""
    check_numbers(wanted.key, data)
    if data.ndim == 2 and wanted.dimension in (1, None) and 1 < min(data.shape) < max(data.shape):
        columns = min(data.shape)
        if columns in (2, wanted.components, wanted.components + 1):
            return from_table(wanted, Table(data.T if len(data) == columns else data), None)
    return _plain(wanted, data, wanted.dimension)


def _from_rows(
    wanted: Wanted, values: Array, coordinates: Sequence[Array], labels: Sequence[Quantity]
) -> Samples:
    """From one row for each point, in any order. `labels` ends with that of the values."""
    axes, places = [], []
    for name, column in zip(AXIS_NAMES, coordinates, strict=False):
        column = real(wanted.key, column).astype(float)
        if not np.isfinite(column).all():
            raise ValueError(f"the coordinate {name} is not finite")
        distinct = np.unique(column)
        axes.append(distinct[np.diff(distinct, prepend=-np.inf) > 1e-12 * np.ptp(distinct)])
        places.append(np.searchsorted(axes[-1], column, side="right") - 1)
    shape = tuple(map(len, axes))
    if prod(shape) != len(values) or len(
        np.unique(order := np.ravel_multi_index(places, shape))
    ) != len(values):
        raise ValueError(
            f"its {len(values)} rows do not give each point of a grid once: the coordinates "
            f"take {' x '.join(map(str, shape))} different values"
        )
    return Samples(
        wanted.key,
        values[np.argsort(order)].reshape(*shape, -1),
        tuple(range(len(shape))),
        component_axis=len(shape),
        quantity=labels[-1],
        coordinates=tuple(axes),
        lengths=tuple(labels[:-1]),
        order_is_known=True,
    )


def _chosen(wanted: Wanted, labels: dict[Any, Quantity], name: str | None) -> list[Any]:
    """Those with that name; without one, those with a usual name or else all."""
    if name:
        return [key for key, label in labels.items() if Quantity.named(name).name == label.name]
    usual = [key for key, label in labels.items() if label.name in _USUAL_NAMES[wanted.role]]
    return usual or list(labels)


def _coordinate_columns(wanted: Wanted, values: Array, labels: list[Quantity]) -> list[int]:
    count = values.shape[1]
    named = {label.axis: n for n, label in enumerate(labels) if label.axis}
    if named and count > 1:
        # In "x, y" and "x, y, z" the last one is the value.
        return [named[axis] for axis in sorted(named)][: count - 1]
    steps = np.diff(values[:, 0].real)
    is_monotonic = (steps > 0).all() or (steps < 0).all()
    if wanted.dimension == 1 and count == wanted.components and not is_monotonic:
        return []
    return list(range(min(wanted.dimension or 3, count - 1)))


@lru_cache(maxsize=2)
def from_table(wanted: Wanted, table: Table | Matrix, name: str | None) -> Samples:
    values = table.values
    if isinstance(table, Matrix):
        arrays = {"x": table.x, "y": table.y, "v": values}
        return replace(from_variables(wanted, Variables(arrays), name), order_is_known=True)
    if not table.names and len(values) < _FEWEST_IN_A_MATRIX <= values.shape[1]:
        values = values.T
    count = values.shape[1]
    names = table.names or [str(n + 1) for n in range(count)]
    labels = [Quantity.named(label) for label in names]
    has_coordinates = any(label.axis for label in labels)
    if count >= _FEWEST_IN_A_MATRIX and wanted.dimension != 1 and not (has_coordinates or name):
        return _plain(wanted, values, wanted.dimension)
    leading = _coordinate_columns(wanted, values, labels)
    others = {n: label for n, label in enumerate(labels) if n not in leading}
    columns = list(others)
    if name or len(columns) != wanted.components:
        columns = _chosen(wanted, others, name)
    if len(columns) not in (1, wanted.components):
        raise ValueError(
            f"its values are in the columns {shown([names[n] for n in others])}; choose one by "
            "writing :NAME after the file's name"
        )
    if not leading:
        if names[0].lower().startswith("x") and np.allclose(np.diff(values, 2, axis=0), 0):
            raise ValueError("it holds a coordinate, but no values")
        return Samples(wanted.key, values[:, columns], (0,), 1, labels[columns[0]])
    described = [labels[n] for n in (*leading, columns[0])]
    return _from_rows(wanted, values[:, columns], list(values.T[leading]), described)


def _direction(name: str, data: Any) -> tuple[Array, int]:
    """A vector's or a meshgrid's coordinates, and the axis that they run along."""
    axes = _long_axes(data)
    running = [axis for axis in axes if np.ptp(_line(data, axis).real)]
    if len(running) != 1 or not np.allclose(_line(data, running[0]), _line(data, running[0], -1)):
        raise ValueError(f"{name} is no coordinate of a rectangular grid")
    return _line(data, running[0]), running[0]


def _with_coordinates(samples: Samples, arrays: dict[str, Any]) -> Samples:
    """Meshgrids say which axis is which, and so do vectors of different lengths."""
    lines, directions = zip(*(_direction(*item) for item in arrays.items()), strict=True)
    lengths = tuple(map(len, lines))
    orders = [
        order
        for order in permutations(samples.axes)
        if tuple(samples.data.shape[axis] for axis in order) == lengths
    ]
    if not orders:
        raise ValueError(
            f"the values have the shape {samples.data.shape}, which does not fit the lengths "
            f"{list(lengths)} of {', '.join(arrays)}"
        )
    if sorted(directions) == list(range(len(lines))):
        meshed = tuple(samples.axes[direction] for direction in directions)
        orders = [meshed] if meshed in orders else orders
    return replace(
        samples,
        axes=orders[0],
        coordinates=tuple(real(samples.key, line).astype(float) for line in lines),
        order_is_known=len(orders) == 1,
    )


def _from_result(wanted: Wanted, arrays: Any, name: str) -> Samples:
    if name != _RESULT_DATASETS[wanted.role]:
        return _plain(wanted, arrays[name], wanted.dimension)
    if name not in arrays or "grid/x" not in arrays:
        raise ValueError("it is a checkpoint or a damaged result, not a whole result")
    widths = tuple(-float(arrays[f"grid/{a}"][0]) for a in AXIS_NAMES if f"grid/{a}" in arrays)
    return replace(_plain(wanted, arrays[name], len(widths)), half_width=widths)


def _label(name: str, data: Any) -> Quantity:
    attributes = getattr(data, "attrs", {})
    unit = attributes.get("units", attributes.get("unit"))
    unit = unit.decode(errors="replace") if isinstance(unit, bytes) else unit
    return Quantity.named(name.rpartition("/")[2] + (f" ({unit})" if isinstance(unit, str) else ""))


def _values_name(wanted: Wanted, labels: dict[str, Quantity], everything: list[str]) -> str:
    names = _chosen(wanted, {name: q for name, q in labels.items() if not q.axis}, None)
    if len(names := names or sorted(labels, key=lambda name: labels[name].name)[-1:]) != 1:
        raise ValueError(
            f"it is no parbdg result and holds {len(everything)} datasets, {shown(everything)}; "
            "choose one by writing :NAME after the file's name"
        )
    return names[0]


def from_variables(wanted: Wanted, variables: Variables, name: str | None) -> Samples:
    arrays = variables.arrays
    name = name and name.strip("/")
    if variables.is_result and name in (None, _RESULT_DATASETS[wanted.role]):
        return _from_result(wanted, arrays, _RESULT_DATASETS[wanted.role])
    if name and name not in arrays:
        raise ValueError(f"there is no such dataset; the file holds {shown(list(arrays))}")
    if name and variables.is_result:
        return _from_result(wanted, arrays, name)
    labels = {
        key: _label(key, data)
        for key, data in arrays.items()
        if key == name or (prod(data.shape) > 3 and data.dtype.kind in "biufc")
    }
    if not name and list(labels) == [f"arr_{n}" for n in range(len(labels))]:
        # As np.savez names x, y and the values, when they are given without keywords.
        labels |= zip(list(labels)[:-1], map(Quantity, AXIS_NAMES), strict=False)
    name = name or _values_name(wanted, labels, list(arrays))
    data, label, group = arrays[name], labels.pop(name), name.rpartition("/")[0]
    # Later ones win: those beside the values, and a meshgrid over a vector.
    ranked = sorted(labels, key=lambda k: (k.rpartition("/")[0] == group, prod(arrays[k].shape)))
    by_axis = {labels[key].axis or "": key for key in ranked}
    found = {by_axis[axis]: arrays[by_axis[axis]] for axis in AXIS_NAMES if axis in by_axis}
    lengths = tuple(labels[key] for key in found)
    if len(found) > 1 and all(len(_long_axes(a)) == 1 for a in (data, *found.values())):
        values, *columns = (_line(a, _long_axes(a)[0]) for a in (data, *found.values()))
        return _from_rows(wanted, values[:, None], columns, [*lengths, label])
    samples = _plain(wanted, data, len(found) or wanted.dimension)
    samples = replace(samples, quantity=label, lengths=lengths, is_matlab=variables.is_matlab)
    return _with_coordinates(samples, found) if found else samples
