"""Which part of a field a picture shows, and in which units."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.signal import resample

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.errors import InputError
from parbdg.storage.result import Result

# The cloud ends where its density has fallen to this share of the peak.
_RIM = 3e-4
_MARGIN = 0.06
# By the number of axes shown. Fourier interpolation makes up what the grid lacks.
_FEWEST_SAMPLES = {1: 400, 2: 100, 3: 48}
# A central plane is passed over if it misses the peak density by more than this.
_REPRESENTATIVE = 0.2


@dataclass(frozen=True)
class Plane:
    """A cut through a 3D field, across `axis`. Without a position, a telling one is chosen."""

    axis: int
    position: float | None = None


def amplitude_unit(result: Result) -> float:
    """What an amplitude of 1 is in the units shown."""
    units = result.case.units
    return float(units.micrometres ** (-result.case.dimension / 2)) if units else 1.0


def _profile(weight: Array, axis: int) -> Array:
    return np.moveaxis(weight, axis, 0).reshape(weight.shape[axis], -1).max(axis=1)


class View:
    """The cloud that the amplitudes fill, of shape (C, *grid) each. The first picks the plane."""

    def __init__(
        self,
        result: Result,
        *amplitudes: Array,
        cut: bool = True,
        plane: Plane | None = None,
        rim: float = _RIM,
    ) -> None:
        self.units, self.components = result.case.units, result.component_names
        self._amplitude_unit = amplitude_unit(result)
        self._grid = [axis * (self.units.micrometres if self.units else 1) for axis in result.axes]
        densities = [np.sum(amplitude**2, axis=0) for amplitude in amplitudes]
        if not all(0 < density.max() < np.inf for density in densities):
            raise InputError("the result is damaged: a field is zero or not finite")
        self._cut = self._choose_cut(densities[0], plane) if cut and len(self._grid) == 3 else None
        self._shown = [a for a in range(len(self._grid)) if not self._cut or a != self._cut[0]]
        cloud = np.maximum.reduce([density / density.max() for density in densities])
        self._windows = [self._window(_profile(cloud, axis) >= rim) for axis in self._shown]
        self.coordinates = [
            self._grid[axis][0]
            + np.ptp(self._grid[axis][:2]) / factor * np.arange(part.start, part.stop)
            for axis, (factor, part) in zip(self._shown, self._windows, strict=True)
        ]
        self.labels = [f"${AXIS_NAMES[axis]}$" + " (µm)" * bool(self.units) for axis in self._shown]

    def _choose_cut(self, density: Array, plane: Plane | None) -> tuple[int, int]:
        if plane and plane.position is not None:
            line = self._grid[plane.axis]
            if abs(plane.position) > -line[0]:
                raise InputError(
                    f"the plane {AXIS_NAMES[plane.axis]} = {plane.position:g} lies outside the "
                    f"box, whose half width is {-line[0]:g}"
                )
            return plane.axis, int(np.argmin(np.abs(line - plane.position)))
        axes = [plane.axis] if plane else [2, 1, 0]
        peaks = {axis: np.round(_profile(density, axis) / density.max(), 3) for axis in axes}
        centres = {axis: len(peaks[axis]) // 2 for axis in axes}
        axis = max(axes, key=lambda a: peaks[a][centres[a]])
        if peaks[axis][centres[axis]] >= _REPRESENTATIVE:
            return axis, centres[axis]
        return axes[0], int(np.flatnonzero(peaks[axes[0]] == 1)[-1])

    def _window(self, inside: Array) -> tuple[int, slice]:
        """The factor of refinement, and the part of the refined axis that is shown."""
        first, last = np.flatnonzero(inside)[[0, -1]]
        margin = ceil(_MARGIN * (last - first + 1))
        first, last = max(first - margin, 0), min(last + margin, len(inside))
        factor = ceil(_FEWEST_SAMPLES[len(self._shown)] / (last - first))
        return factor, slice(first * factor, last * factor + 1)

    def sample(self, amplitude: Array, noise: float) -> Array:
        """The part that is shown. A component that stays below `noise` there is set to zero."""
        if self._cut:
            amplitude = np.take(amplitude, self._cut[1], 1 + self._cut[0])
        present = np.abs(amplitude).max(axis=tuple(range(1, amplitude.ndim)), keepdims=True) > noise
        for axis, (factor, part) in enumerate(self._windows, 1):
            if factor > 1:
                amplitude = resample(amplitude, factor * amplitude.shape[axis], axis=axis)
            amplitude = np.take(amplitude, range(part.start, part.stop), axis, mode="wrap")
        return amplitude * present * self._amplitude_unit

    def unit_text(self, density: bool) -> str:
        """The unit of a density or of an amplitude, to follow its symbol."""
        dimension = len(self._grid)
        power = dimension if density else ("1/2", "1", "3/2")[dimension - 1]
        return f" (µm$^{{-{power}}}$)" if self.units else ""

    @property
    def cut_text(self) -> str:
        if not self._cut:
            return ""
        axis, index = self._cut
        position = round(float(self._grid[axis][index]), 9) + 0.0
        return f", plane ${AXIS_NAMES[axis]}$ = {position:.3g}" + " µm" * bool(self.units)
