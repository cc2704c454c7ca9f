"""Where a user's samples lie, the grid that suits them, and their values on any other."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import ceil, isclose, prod
from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array, Box
from parbdg.case.arrays.interpolation import interpolate, nodes_needed
from parbdg.case.arrays.samples import Samples, box_indices
from parbdg.case.arrays.spacing import ROUNDED
from parbdg.case.units import Units
from parbdg.errors import InputError

# The ends are usually round numbers, and then better than a fit that is a little closer.
_FAVOUR_OF_ENDS = 1.2
# Periodic data are continued by so many nodes, which is more than half the widest stencil.
_WRAPPED_NODES = 8
_VALUES_AT_ONCE = 1 << 19
# Even steps differ by less than this share, and a box may stick out by less than that.
_EVEN_STEPS, _OVERHANG = 1e-9, 1e-6


def grid_axes(points: Sequence[int], widths: Sequence[float], box: Box) -> list[Array]:
    """The coordinates along each axis of an index box of a grid."""
    # Counted from the centre, so that mirror images are exact and a box's walls stay symmetric.
    return [
        width * (2 * np.array(indices, dtype=float) - n) / n
        for indices, n, width in zip(box_indices(box, tuple(points)), points, widths, strict=True)
    ]


def _unrounded(nodes: Array) -> Array:
    """Ascending nodes, evenly spaced and symmetric about 0 where they nearly are."""
    index = np.arange(len(nodes))
    step, first = np.polyfit(index, nodes, 1)
    if abs(first + step * index - nodes).max() > ROUNDED * step:
        mirrored = (nodes - nodes[::-1]) / 2
        is_symmetric = np.allclose(mirrored, nodes, rtol=1e-13, atol=1e-13 * step)
        return mirrored if is_symmetric else nodes
    # Usually 0 is a node, or lies midway between two.
    steps_to_first = round(2 * first / step) / 2
    if steps_to_first and abs(first / step - steps_to_first) < ROUNDED:
        by_ends = nodes[0] / steps_to_first * (index + steps_to_first)
        fitted = step * (index + steps_to_first)
    else:
        by_ends = np.linspace(nodes[0], nodes[-1], len(nodes))
        fitted = first + step * index
    is_as_close = abs(by_ends - nodes).max() <= _FAVOUR_OF_ENDS * abs(fitted - nodes).max()
    return by_ends if is_as_close else fitted


@dataclass(frozen=True)
class Ruler:
    """Ascending positions along one axis, and the index of the sample at each."""

    nodes: Array
    indices: Array

    @classmethod
    def plain(cls, count: int, width: float) -> "Ruler":
        """Samples without coordinates span the box. An odd number of them includes both ends."""
        cells = count - count % 2
        return cls(width * (2 * np.arange(count) - cells) / cells, np.arange(count))

    def _wraps(self, width: float) -> bool:
        """Whether the nodes are one period of this box: it lacks an end, or half a step at both."""
        steps = np.diff(self.nodes)
        is_even = np.ptp(steps) < _EVEN_STEPS * steps[0]
        is_centred = abs(self.nodes[0] + self.nodes[-1]) < (1 + ROUNDED) * steps[0]
        fills_box = abs(len(self.nodes) - 2 * width / steps[0]) < ROUNDED
        return bool(is_even and is_centred and fills_box)

    @property
    def half_width(self) -> float:
        """Of the widest box about the origin that the samples fill."""
        near, far = sorted((-float(self.nodes[0]), float(self.nodes[-1])))
        return far if self._wraps(far) else near

    def covers(self, width: float) -> bool:
        return width <= self.half_width * (1 + _OVERHANG) or self._wraps(width)

    def points(self, width: float) -> int:
        """An even number that keeps the samples' mean spacing inside a box."""
        if self._wraps(width):
            return len(self.nodes) + len(self.nodes) % 2
        first, last = np.interp([-width, width], self.nodes, np.arange(len(self.nodes)))
        return 2 * ceil((last - first) / 2 - ROUNDED)

    def for_box(self, width: float) -> "Ruler":
        """With as many nodes on one side as on the other, so that mirror images stay alike."""
        nodes, count, reach = self.nodes, len(self.nodes), self.half_width
        if not self.covers(width):
            return self
        if self._wraps(reach) or self._wraps(width):
            more = np.arange(-_WRAPPED_NODES, count + _WRAPPED_NODES)
            step = (nodes[-1] - nodes[0]) / (count - 1)
            offset = nodes[0] / step
            if isclose(2 * offset, round(2 * offset)):
                offset = round(2 * offset) / 2
            return Ruler(step * (more + offset), self.indices[more % count])
        first = np.searchsorted(nodes, -reach * (1 - 1e-12), side="right") - 1
        part = slice(first, np.searchsorted(nodes, reach * (1 - 1e-12)) + 1)
        return Ruler(nodes[part], self.indices[part])


def own_rulers(samples: Samples, units: Units | None) -> list[Ruler]:
    """From the coordinates that the samples bring, in the solver's unit of length."""
    rulers = []
    for name, values, length in zip(
        AXIS_NAMES, samples.coordinates, samples.coordinate_labels, strict=False
    ):
        order = np.argsort(values)
        nodes = values[order]
        if len(nodes) < 4 or not np.isfinite(nodes).all() or not np.diff(nodes).all():
            raise InputError(f"{samples.key}: {name} needs 4 or more values, finite and different")
        if not nodes[0] < 0 < nodes[-1]:
            raise InputError(
                f"{samples.key}: {name} runs from {nodes[0]:g} to {nodes[-1]:g}, but the box is "
                f"centred on 0; subtract the trap's centre from {name}"
            )
        rulers.append(Ruler(_unrounded(nodes) * length.scale(samples.key, units, True), order))
    return rulers


def _take(samples: Samples, indices: Sequence[Array]) -> Array:
    """(components, *lengths of the indices).

    Indices that wrap around an axis's ends are read as up to three runs, without what lies between.
    """
    runs = []
    for wanted in indices:
        cuts = np.flatnonzero(abs(np.diff(wanted)) > 1) + 1
        runs.append(np.split(np.arange(len(wanted)), cuts if len(cuts) < 3 else []))
    values: Any = np.empty((samples.components, *map(len, indices)), samples.dtype)
    for places in product(*runs):
        parts = [wanted[place] for wanted, place in zip(indices, places, strict=True)]
        block = samples.read(tuple(slice(part.min(), part.max() + 1) for part in parts))
        inside = np.ix_(*(part - part.min() for part in parts))
        values[:, *np.ix_(*places)] = block[:, *inside]
    return values


def _resampled(samples: Samples, rulers: Sequence[Ruler], targets: Sequence[Array]) -> Array:
    """(components, *lengths of the targets), from as few samples as give the same values."""
    parts = [nodes_needed(r.nodes, wanted) for r, wanted in zip(rulers, targets, strict=True)]
    block = _take(samples, [r.indices[part] for r, part in zip(rulers, parts, strict=True)])

    def along(*axes: int) -> Array:
        values = block
        for axis in axes:
            values = interpolate(values, rulers[axis].nodes[parts[axis]], targets[axis], axis + 1)
        return values

    # Beside a step the order of the axes matters, and a round wall should treat x like y.
    if len(rulers) == 2:
        return along(0, 1) / 2 + along(1, 0) / 2
    return along(*range(len(rulers)))


def values_on(
    samples: Samples, rulers: Sequence[Ruler], widths: Sequence[float], axes: Sequence[Array]
) -> Array:
    """Every component at these coordinates of a box. Beyond the samples, their last value."""
    shape = (samples.components, *map(len, axes))
    if not all(shape):
        return np.zeros(shape, samples.dtype)
    rulers = [ruler.for_box(width) for ruler, width in zip(rulers, widths, strict=True)]
    rows, *others = (np.clip(x, *r.nodes[[0, -1]]) for x, r in zip(axes, rulers, strict=True))
    # In slabs, because a strided box reaches across all the data.
    planes = max(_WRAPPED_NODES, _VALUES_AT_ONCE // prod(samples.points[1:]))
    slabs = np.searchsorted(rulers[0].nodes, rows) // planes
    parts = np.split(rows, np.flatnonzero(np.diff(slabs)) + 1)
    return np.concatenate([_resampled(samples, rulers, [part, *others]) for part in parts], axis=1)
