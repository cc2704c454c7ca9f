"""Which of a file's variables are the values, and which their coordinates."""

import re
from collections.abc import Mapping
from dataclasses import replace
from math import prod

from parbdg.arrays import AXIS_NAMES
from parbdg.case.arrays.axis_order import (
    in_stored_order,
    line_along,
    running_axis,
    with_coordinates,
    without_coordinates,
)
from parbdg.case.arrays.columns import as_table, from_rows, from_table
from parbdg.case.arrays.contents import (
    Dimension,
    Unreadable,
    Variable,
    Variables,
    Writer,
)
from parbdg.case.arrays.labels import Label, complex_pairs
from parbdg.case.arrays.margins import from_matrix, with_number_in_corner
from parbdg.case.arrays.samples import START, Samples, Wanted
from parbdg.case.arrays.spacing import is_evenly_spaced, is_monotonic
from parbdg.case.arrays.views import complex_from_arrays, long_axes, whole
from parbdg.case.values import shown

_DIMENSION_NAME = re.compile(r"(?i)(?:n|dim)_?([xyz])|([xyz])_?dim")


class _Catalogue:
    """A file's arrays of numbers and its unreadable variables, each with its label."""

    def __init__(self, variables: Variables) -> None:
        self.names = list(variables.by_name)
        self.arrays: dict[str, Variable] = {}
        self.unreadable: dict[str, Unreadable] = {}
        for name, variable in variables.by_name.items():
            if isinstance(variable, Unreadable):
                self.unreadable[name] = variable
            elif variable.may_hold_arrays:
                if variable.data.dtype.kind in "biufc":
                    self.arrays[name] = variable
                elif variable.data.dtype.names:
                    self.unreadable[name] = Unreadable("made of records")
        self._join_parts()
        self.labels = {name: _label(name, each) for name, each in self.arrays.items()}
        if list(self.arrays) == [f"arr_{n}" for n in range(len(self.arrays))]:
            # As np.savez names x, y and the values, when they are given without keywords.
            self.labels |= zip(list(self.arrays)[:-1], map(Label, AXIS_NAMES), strict=False)
        self.labels |= {name: _label(name) for name in self.unreadable}

    def _join_parts(self) -> None:
        names, arrays = list(self.arrays), list(self.arrays.values())
        for pair in complex_pairs(names):
            real, imaginary = arrays[pair.real], arrays[pair.imaginary]
            is_new = pair.name not in map(str.lower, self.names)
            if is_new and real.data.shape == imaginary.data.shape:
                self.arrays.pop(names[pair.real], None)
                self.arrays.pop(names[pair.imaginary], None)
                data = complex_from_arrays(real.data, imaginary.data)
                self.arrays[pair.name] = replace(real, data=data)

    def refusal(self, name: str) -> ValueError:
        return ValueError(
            f"{name} is {self.unreadable[name].kind}, which cannot be read; "
            "save it as a plain array of numbers"
        )

    def _may_be_values(self, name: str) -> bool:
        return name in self.arrays or self.unreadable[name].may_hold_arrays

    def _last_coordinate(self, names: list[str]) -> list[str]:
        """In "x, y" and "x, y, z" the last one is the values, unless it is a coordinate too."""
        names = sorted(names, key=lambda name: self.labels[name].name)
        if names[-1] in self.unreadable:
            return names[-1:]
        data = self.arrays[names[-1]].data
        axis = running_axis(data)
        # Values after their x may well rise, but hardly in equal steps.
        is_coordinate = is_monotonic if len(names) == 1 else is_evenly_spaced
        if axis is not None and is_coordinate(line_along(data, axis)):
            raise ValueError(f"it holds the coordinates {shown(names)}, but no values")
        return names[-1:]

    def values_name(self, wanted: Wanted) -> str:
        """That with a usual name, or else the only one that is no coordinate."""
        scales = {d.scale for variable in self.arrays.values() for d in variable.dimensions}
        coordinates = [name for name, label in self.labels.items() if label.axis or name in scales]
        others = [name for name in self.labels if name not in coordinates]
        usual = [name for name in others if self.labels[name].name in wanted.usual_names]
        names = list(filter(self._may_be_values, usual or others)) or usual
        if coordinates and not names:
            names = self._last_coordinate(coordinates)
        if not names:
            raise ValueError(f"it holds no array of numbers, only {shown(self.names)}")
        if len(names) > 1:
            raise ValueError(
                f"it is no parbdg result and holds {len(self.names)} datasets, of which "
                f"{shown(names)} may be the values; choose one by writing :NAME after the "
                "file's name"
            )
        return names[0]

    def named_coordinates(self, values_name: str) -> dict[str, str]:
        """By axis. Those beside the values win, and then a meshgrid over a vector."""
        group = values_name.rpartition("/")[0]

        def rank(name: str) -> tuple[bool, int]:
            size = prod(self.arrays[name].data.shape) if name in self.arrays else 0
            return name.rpartition("/")[0] == group, size

        by_axis = {}
        for name in sorted(self.labels, key=rank):
            axis = self.labels[name].axis
            if axis and name != values_name:
                by_axis[axis] = name
        return dict(sorted(by_axis.items()))

    def axis_of(self, dimension: Dimension) -> str | None:
        """x, y or z, from a dimension's own name or that of a coordinate along it."""
        if axis := Label.parse(dimension.name).axis:
            return axis
        for name, variable in self.arrays.items():
            is_along = name == dimension.scale or variable.dimensions == (dimension,)
            if is_along and dimension.name and self.labels[name].axis:
                return self.labels[name].axis
        match = _DIMENSION_NAME.fullmatch(dimension.name)
        return (match[1] or match[2]).lower() if match else None


def _label(name: str, variable: Variable | None = None) -> Label:
    text = name.rpartition("/")[2]
    label = Label.parse(f"{text} ({variable.unit})" if variable and variable.unit else text)
    return replace(label, name=variable.axis) if variable and variable.axis else label


def _declared_axes(wanted: Wanted, catalogue: _Catalogue, values: Variable) -> dict[str, int]:
    """The stored axis of each of x, y and z, if the values' dimensions tell. Otherwise empty."""
    if not values.dimensions:
        return {}
    dimensions = {axis: values.dimensions[axis] for axis in long_axes(values.data)}
    if any(dimension.name.lower() in ("t", "time") for dimension in dimensions.values()):
        raise ValueError("its values are given at several times; save those of one")
    named = {catalogue.axis_of(dimension): axis for axis, dimension in dimensions.items()}
    declared = {name: axis for name, axis in named.items() if name}
    unnamed = [axis for axis in dimensions if axis not in declared.values()]
    if wanted.key == START and len(dimensions) - 1 == wanted.dimension:
        components = in_stored_order(wanted, values.data, wanted.dimension).component_axis
        unnamed = [] if len(unnamed) == 1 else [axis for axis in unnamed if axis != components]
    if len(unnamed) == 1:  # As "position" in 1D, or one dimension left without a label.
        declared[next(name for name in AXIS_NAMES if name not in declared)] = unnamed.pop()
    if any(dimensions[axis].scale in catalogue.arrays for axis in unnamed):
        names = [dimensions[axis].name for axis in unnamed]
        raise ValueError(f"its dimensions {shown(names)} do not say which is x; name them x, y, z")
    return {} if unnamed else dict(sorted(declared.items()))


def _from_result(
    wanted: Wanted, by_name: Mapping[str, Variable | Unreadable], name: str
) -> Samples:
    arrays = {key: each.data for key, each in by_name.items() if isinstance(each, Variable)}
    if name not in arrays or "grid/x" not in arrays:
        raise ValueError("it is a checkpoint or a damaged result, not a whole result")
    widths = tuple(-float(arrays[f"grid/{a}"][0]) for a in AXIS_NAMES if f"grid/{a}" in arrays)
    return replace(in_stored_order(wanted, arrays[name], len(widths)), half_width=widths)


def _coordinate_names(
    catalogue: _Catalogue, values_name: str, dimensions: dict[str, Dimension]
) -> dict[str, str]:
    """By axis. A dimension's scale wins, unless only another variable is named for that axis."""
    found, scales = catalogue.named_coordinates(values_name), {}
    for axis, dimension in dimensions.items():
        scale = dimension.scale or ""
        if scale in catalogue.arrays and (axis not in found or catalogue.labels[scale].axis):
            scales[axis] = scale
    if not scales or len(scales) < len(dimensions):
        scales = dict(sorted((found | scales).items()))
    for name in scales.values():
        if name in catalogue.unreadable:
            raise catalogue.refusal(name)
    return scales


def _from_values(
    wanted: Wanted, catalogue: _Catalogue, name: str, values: Variable, writer: Writer
) -> Samples:
    data, label = values.data, _label(name, values)
    declared = _declared_axes(wanted, catalogue, values)
    dimensions = {axis: values.dimensions[stored] for axis, stored in declared.items()}
    found = _coordinate_names(catalogue, name, dimensions)
    coordinates = {each: catalogue.arrays[each].data for each in found.values()}
    labels = tuple(catalogue.labels[each] for each in coordinates)
    are_vectors = all(len(long_axes(each)) == 1 for each in (data, *coordinates.values()))
    if are_vectors and len(found) > 1:  # An entry for each point, like the columns of a table.
        columns = [whole(each).ravel() for each in coordinates.values()]
        points = list(zip(labels, columns, strict=True))
        return from_rows(wanted, whole(data).reshape(-1, 1), label, points)
    if declared:
        axes = tuple(declared.values())
        component_axis = next((axis for axis in long_axes(data) if axis not in axes), None)
        samples = Samples(wanted.key, data, axes, component_axis, order_is_known=True)
    elif found:
        samples = in_stored_order(wanted, data, len(found))
    elif table := as_table(wanted, data):
        return from_table(wanted, table)
    elif matrix := with_number_in_corner(wanted, data):
        return from_matrix(wanted, matrix)
    else:
        samples = without_coordinates(wanted, data, writer)
    samples = replace(samples, label=label, coordinate_labels=labels)
    return with_coordinates(samples, coordinates, writer) if coordinates else samples


def from_variables(wanted: Wanted, variables: Variables, name: str | None) -> Samples:
    """`name` is that of the values, if the user gave it."""
    name = name and name.strip("/")
    is_result = variables.writer is Writer.PARBDG
    if is_result and name in (None, wanted.result_dataset):
        return _from_result(wanted, variables.by_name, wanted.result_dataset)
    catalogue = _Catalogue(variables)
    name = name or catalogue.values_name(wanted)
    values = catalogue.arrays.get(name) or variables.by_name.get(name)
    if name in catalogue.unreadable:
        raise catalogue.refusal(name)
    if not isinstance(values, Variable):
        raise ValueError(f"there is no such dataset; the file holds {shown(catalogue.names)}")
    if is_result:
        return in_stored_order(wanted, values.data, wanted.dimension)
    return _from_values(wanted, catalogue, name, values, variables.writer)
