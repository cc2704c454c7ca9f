"""How far a cloud and its modes reach in any potential, from samples of V alone.

The cloud is a Thomas-Fermi one. The modes are counted semiclassically, and beyond their turning
points they die away as the WKB approximation says.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import gamma as gamma_function
from math import pi, prod

import numpy as np

from parbdg.arrays import Array, sum_over_axes
from parbdg.case import Case
from parbdg.errors import InputError
from parbdg.physics.model import Model
from parbdg.physics.problem import capped_potential, case_axes

# By dimension, on each axis. They are twice a prime, so that few lattices line up with them.
_SAMPLES = {1: 4078, 2: 254, 3: 62}
# At the edge of the box, the amplitude of the highest mode is about exp(-this).
_DECAY = 12.0
# Behind a hard wall a box still needs this share of the cloud's radius, for the wall to stand on.
_LEAST_MARGIN = 0.08
# Only what stays high from this share of the box on is a wall, and no ridge of a lattice.
_WALL_FROM = 0.8
# A box is doubled at most so often in the search for its walls.
_MOST_DOUBLINGS = 12
# Further wells are looked for in boxes this many times as wide.
_LOOKOUTS = (4, 16)
# A cloud is sampled again in a box that fits it, if it takes less than this share of the first.
_WELL_SAMPLED = 0.4
# A frequency is searched for between these, until it is known to this factor.
_FREQUENCIES, _CLOSE_ENOUGH = (1e-12, 1e24), 1.02


@dataclass(frozen=True)
class Extent:
    half_width: Array
    """inf along the axes where V does not rise to stop the cloud."""
    depth: float
    """The chemical potential above the bottom of V."""
    highest: float
    """The frequency of the highest wanted mode."""


def thomas_fermi_mu(potential: Array, cell: float, coupling: float) -> float:
    """The chemical potential of a scalar gas, from V on cells of this volume."""
    ordered = np.sort(potential, axis=None)
    # With the n lowest cells filled, the norm fixes mu. The least such value is the true one.
    filled = np.arange(1, len(ordered) + 1)
    return float(np.min((coupling / cell + np.cumsum(ordered)) / filled))


def lowest_frequency(is_enough: Callable[[float], bool]) -> float:
    """The least at which a condition holds, to a few per cent, by bisection of its logarithm."""
    low, high = _FREQUENCIES
    while high > _CLOSE_ENOUGH * low:
        middle = (low * high) ** 0.5
        if is_enough(middle):
            high = middle
        else:
            low = middle
    return high


def extent_in_potential(
    case: Case, coupling: float, modes: float, first_box: Array
) -> Extent | None:
    """For `modes` modes of a scalar gas with this `coupling`. None if no box encloses the cloud."""
    # In a shallow well the higher modes are free, and only the cloud can be enclosed.
    for count in (modes, 1):
        try:
            extent = _search(case, coupling, count, first_box)
        except InputError:
            # V is not finite somewhere. The run will say so if its own grid has such a point.
            return None
        if extent:
            return extent
    return None


def _search(case: Case, coupling: float, modes: float, box: Array) -> Extent | None:
    found = None
    for _ in range(_MOST_DOUBLINGS):
        samples = _Samples(case, box)
        extent = samples.extent(coupling, modes)
        is_open = np.isinf(extent.half_width)
        if is_open.any():
            box = np.where(is_open, 2 * box, box)
            continue
        found = extent
        if np.any(extent.half_width < _WELL_SAMPLED * box):
            box = extent.half_width / (2 * _WELL_SAMPLED)
            continue
        level = samples.bottom + extent.depth + extent.highest
        reaches = (_Samples(case, factor * box).reach_of_wells(level) for factor in _LOOKOUTS)
        further = np.max([box, *(reach for reach in reaches if np.isfinite(reach).all())], axis=0)
        if np.all(further <= box):
            break
        box = np.where(further > box, 2 * further, box)
    return found


class _Samples:
    """V in a box, as the frame of the case feels it."""

    def __init__(self, case: Case, box: Array) -> None:
        dimension = case.dimension
        squares = np.square(case.trap.gamma) - Model(case).centrifugal
        case = replace(case, grid=case.grid.resized([_SAMPLES[dimension]] * dimension, box))
        self.axes = case_axes(case)
        self.up_to = case.solver.up_to
        pairs = zip(squares, self.axes, strict=True)
        harmonic = sum_over_axes([square * axis.coordinates**2 / 2 for square, axis in pairs])
        added = capped_potential(case, (slice(None),) * dimension)
        # Each component has a chemical potential of its own, so its own zero of V means nothing.
        totals = [harmonic + row for row in added]
        self.bottom = totals[0].min()
        self.heights = np.min([total - total.min() for total in totals], axis=0)
        self.cell = prod(axis.spacing for axis in self.axes)

    def extent(self, coupling: float, modes: float) -> Extent:
        depth = thomas_fermi_mu(self.heights, self.cell, coupling)
        highest = self.up_to or self._frequency_of(modes, depth)
        widths = [self._half_width(axis, depth + highest) for axis in range(len(self.axes))]
        return Extent(np.array(widths), depth, highest)

    def _frequency_of(self, modes: float, depth: float) -> float:
        """From the volume of phase space below a Bogoliubov frequency."""
        dimension = len(self.axes)
        ball = (2 * pi) ** (-dimension / 2) / gamma_function(dimension / 2 + 1)
        interaction = np.maximum(depth - self.heights, 0)
        outside = np.maximum(self.heights - depth, 0)

        def holds_modes(omega: float) -> bool:
            kinetic = np.maximum(np.hypot(interaction, omega) - interaction - outside, 0)
            count = ball * self.cell * np.sum(kinetic[kinetic > 0] ** (dimension / 2))
            return bool(count >= modes)

        return lowest_frequency(holds_modes)

    def _lowest_along(self, axis: int) -> Array:
        """The least V at each place along an axis."""
        return self.heights.min(axis=tuple(set(range(len(self.axes))) - {axis}))

    def _half_width(self, index: int, energy: float) -> float:
        axis, line = self.axes[index], self._lowest_along(index)
        reaches = []
        for heights, places in ((line, axis.coordinates), (line[::-1], axis.coordinates[::-1])):
            turning = np.flatnonzero(heights <= energy)[-1]
            decay = np.cumsum(np.sqrt(2 * (heights[turning + 1 :] - energy))) * axis.spacing
            if places[turning] / places[-1] > _WALL_FROM or decay[-1] < _DECAY:
                return np.inf
            end = turning + 1 + np.argmax(decay >= _DECAY)
            reaches.append(max(abs(places[end]), (1 + _LEAST_MARGIN) * abs(places[turning])))
        return max(reaches)

    def reach_of_wells(self, level: float) -> Array:
        """For each axis, how far out V dips below a level. It is inf if V leaks away."""
        reaches = []
        for index, axis in enumerate(self.axes):
            is_low = self._lowest_along(index) <= level - self.bottom
            leaks = is_low[0] or is_low[-1]
            reaches.append(np.inf if leaks else np.abs(axis.coordinates[is_low]).max(initial=0))
        return np.array(reaches)
