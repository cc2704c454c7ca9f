"""Which part of a field a picture shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from parbdg.arrays import AXIS_NAMES, Array, sum_over_axes
from parbdg.case import Case
from parbdg.errors import InputError
from parbdg.plots.labels import Scales
from parbdg.storage.result import ResultData

# The cloud ends where its density has fallen to this share of the peak.
_RIM = 3e-4
_MARGIN = 0.06
# By the number of axes shown. Fourier interpolation makes up what the grid lacks.
_FEWEST_SAMPLES = {1: 400, 2: 160, 3: 48}
# A central plane is passed over if it misses the peak density by more than this.
_REPRESENTATIVE = 0.2
# Sizes within this factor count as equal.
_ALIKE = 1.1


@dataclass(frozen=True)
class Plane:
    """A cut through a 3D field, across `axis`. Without a position, a telling one is chosen."""

    axis: int
    position: float | None = None


def by_size(sizes: Array) -> list[int]:
    """The axes by the cloud's size along them; z before y before x where those are alike."""
    return sorted(range(len(sizes)), key=lambda a: (max(sizes[a], _ALIKE * sizes.min()), -a))


def thinnest_first(result: ResultData) -> list[int]:
    return by_size(result.ground.rms_size)


def _profile(weight: Array, axis: int) -> Array:
    return np.moveaxis(weight, axis, 0).reshape(weight.shape[axis], -1).max(axis=1)


class GridView:
    """The cloud that the amplitudes fill, of shape (C, *grid) each. The first picks the plane.

    A 3D cloud is cut, unless `cut` is false or the view looks `along` an axis, which is not shown.
    A cut goes across the first telling axis of `order`. Without `smooth` the view has the points
    of the grid only.
    """

    def __init__(
        self,
        case: Case,
        axes: Sequence[Array],
        order: Sequence[int],
        *amplitudes: Array,
        cut: bool = True,
        plane: Plane | None = None,
        along: int | None = None,
        rim: float = _RIM,
        smooth: bool = True,
    ) -> None:
        self.scales = Scales(case)
        self._axes, self._order = axes, order
        self._smooth = smooth
        self._grid = [axis * self.scales.length.size for axis in axes]
        densities = [np.sum(np.abs(amplitude) ** 2, axis=0) for amplitude in amplitudes]
        if not all(0 < density.max() < np.inf for density in densities):
            raise InputError("the result is damaged: a field is zero or not finite")
        cut = cut and along is None and len(self._grid) == 3
        self._cut = self._choose_cut(densities[0], plane) if cut else None
        hidden = self._cut[0] if self._cut else along
        self._shown = [axis for axis in range(len(self._grid)) if axis != hidden]
        cloud = np.maximum.reduce([density / density.max() for density in densities])
        self._windows = [self._window(_profile(cloud, axis) >= rim) for axis in self._shown]
        self.coordinates = [
            self._grid[axis][0] + np.ptp(self._grid[axis][:2]) / factor * np.array(part)
            for axis, (factor, part) in zip(self._shown, self._windows, strict=True)
        ]
        self.names = [AXIS_NAMES[axis] for axis in self._shown]
        self.labels = [self.scales.length.label("", name) for name in self.names]

    def _choose_cut(self, density: Array, plane: Plane | None) -> tuple[int, int]:
        if plane and plane.position is not None:
            line = self._grid[plane.axis]
            if abs(plane.position) > -line[0]:
                raise InputError(
                    f"the plane {AXIS_NAMES[plane.axis]} = {plane.position:g} lies outside the "
                    f"box, whose half width is {-line[0]:g}"
                )
            return plane.axis, int(np.argmin(np.abs(line - plane.position)))
        axes = [plane.axis] if plane else self._order
        peaks = {axis: np.round(_profile(density, axis) / density.max(), 3) for axis in axes}
        centres = {axis: len(peaks[axis]) // 2 for axis in axes}
        axis = max(axes, key=lambda a: round(peaks[a][centres[a]], 1))
        if peaks[axis][centres[axis]] >= _REPRESENTATIVE:
            return axis, centres[axis]
        return axes[0], int(np.flatnonzero(peaks[axes[0]] == 1)[-1])

    def _window(self, inside: Array) -> tuple[int, range]:
        """The factor of refinement, and the part of the refined axis that is shown."""
        first, last = np.flatnonzero(inside)[[0, -1]]
        margin = ceil(_MARGIN * (last - first + 1))
        # Only a periodic field can borrow the first point for the box's far end.
        far_end = len(inside) if self._smooth else len(inside) - 1
        first = max(first - margin, 0)
        last = min(last + margin, far_end)
        factor = ceil(_FEWEST_SAMPLES[len(self._shown)] / (last - first)) if self._smooth else 1
        return factor, range(first * factor, last * factor + 1)

    def sample(self, field: Array, noise: float = 0.0) -> Array:
        """The part that is shown. A component that stays below `noise` there is set to zero."""
        from scipy.signal import resample

        if self._cut:
            field = np.take(field, [self._cut[1]], 1 + self._cut[0])
        peaks = np.abs(field).max(axis=tuple(range(1, field.ndim)), keepdims=True)
        field = np.where(peaks > noise, field, 0)
        for axis, (factor, part) in zip(self._shown, self._windows, strict=True):
            if factor > 1:
                field = resample(field, factor * field.shape[1 + axis], axis=1 + axis)
            field = np.take(field, part, 1 + axis, mode="wrap")
        return field.squeeze(1 + self._cut[0]) if self._cut else field

    @property
    def cut_text(self) -> str:
        if not self._cut:
            return ""
        axis, index = self._cut
        position = round(float(self._axes[axis][index]), 9) + 0.0
        return f", plane {self.scales.length.equation(AXIS_NAMES[axis], position, 3)}"


class View(GridView):
    """Of the fields of a result."""

    def __init__(self, result: ResultData, *amplitudes: Array, **choices: Any) -> None:
        super().__init__(result.case, result.axes, thinnest_first(result), *amplitudes, **choices)
        self.result = result

    @property
    def bloch_phase(self) -> Array:
        """exp(i q . x) at the points that are shown."""
        q = self.result.wavevector / self.scales.length.size
        angle = sum_over_axes(
            [q[a] * x for a, x in zip(self._shown, self.coordinates, strict=True)]
        )
        if self._cut:
            axis, index = self._cut
            angle = angle + q[axis] * self._grid[axis][index]
        return np.exp(1j * angle)
