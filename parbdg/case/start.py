"""A starting state from an earlier result or a user's array."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from parbdg.arrays import Array, Box
from parbdg.case.arrays.placement import Ruler, grid_axes, own_rulers, values_on
from parbdg.case.arrays.samples import START, Wanted, box_indices, real_if_possible
from parbdg.case.arrays.sources import HeldState, Source
from parbdg.case.case import Case
from parbdg.errors import InputError

# Every rank opens the start, so a larger one is checked only box by box as it is read.
_MOST_VALUES_CHECKED_AT_ONCE = 1 << 20
# The square of a larger value could overflow.
_LARGEST = 1e100


@dataclass(frozen=True)
class StartState:
    """`shape` is (components or 1, *grid); `half_width` is None for the case's own box."""

    source: Source
    shape: tuple[int, ...]
    half_width: tuple[float, ...] | None
    rulers: tuple[Ruler, ...] = ()
    """Where the samples lie, if they bring coordinates."""
    components: int = 1
    """Of the model."""
    is_complex: bool = False
    """Whether `read` gives complex values. A large start is judged by its type alone."""

    def read(self, box: Box) -> Array:
        """Every component on an index box of the start's grid."""
        points = self.shape[1:]
        with self.source.open(Wanted(START, len(box), self.components)) as samples:
            if self.rulers and self.half_width:
                axes = grid_axes(points, self.half_width, box)
                values = values_on(samples, self.rulers, self.half_width, axes)
            else:
                inside = box_indices(box, points)
                values = samples.read(tuple(slice(r.start, r.stop, r.step) for r in inside))
        if not (usable := abs(values) <= _LARGEST).all():
            local = np.unravel_index(usable.argmin(), values.shape)
            ranges = box_indices((slice(None), *box), self.shape)
            index = [indices[int(i)] for indices, i in zip(ranges, local, strict=True)]
            fault = "too large" if np.isfinite(values[local]) else "not finite"
            raise InputError(f"{START} is {fault} ({values[local]:g}) at the index {index}")
        return values if self.is_complex else np.ascontiguousarray(values.real)


def open_start(case: Case) -> StartState | None:
    """The case's starting state, checked against its model and dimension."""
    source, dimension, components = case.solver.start, case.dimension, case.model.components
    if not isinstance(source, Source):
        return None
    with source.open(Wanted(START, dimension, components)) as samples:
        stored, points, count = samples.data.shape, samples.points, samples.components
        widths, rulers = samples.half_width, own_rulers(samples, case.units)
        is_complex = samples.dtype is complex
    if (widths or rulers) and len(points) != dimension:
        raise InputError(f"{START}: {source} is {len(points)}D, but the case is {dimension}D")
    # A first axis as short as this is one of components, of an array with too few dimensions.
    if len(points) != dimension or min(points) < 4:
        raise InputError(
            f"{START} has the shape {stored}, but a {dimension}D case needs {dimension} axes of at "
            "least 4 points, and perhaps one for the components"
        )
    if count not in (1, components):
        raise InputError(f"{START} has {count} components, but the model has {components}")
    points = tuple(n - n % 2 for n in points)
    if rulers:
        widths = case.grid.half_width or tuple(ruler.half_width for ruler in rulers)
        points = case.grid.points or points
    start = StartState(source, (count, *points), widths, tuple(rulers), components, is_complex)
    if isinstance(source, HeldState) or prod(start.shape) > _MOST_VALUES_CHECKED_AT_ONCE:
        return start
    if not (values := start.read((slice(None),) * dimension)).any():
        raise InputError(f"{START} is zero everywhere")
    return replace(start, is_complex=np.iscomplexobj(real_if_possible(values)))


def check_state(case: Case) -> None:
    """Not a check of Case itself, because a stored case has lost its solver.start."""
    if case.state.find == "nearest" and not case.state.imprint and case.solver.start is None:
        raise InputError(
            'state.find is "nearest", which needs state.imprint or solver.start to be near to'
        )
