"""An interaction that is given at a distance.

Two points of an open axis are less than two half widths apart. So the interaction is cut off there,
and its Fourier coefficients on the padded box give the exact convolution, however long its range.
Along a periodic axis the integral runs on over all images.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy

from parbdg.arrays import AXIS_NAMES, Array
from parbdg.errors import InputError
from parbdg.grid.axis import Axis
from parbdg.grid.convolution import KernelPart, wavenumbers_of
from parbdg.physics.kernels.fourier import open_symbols
from parbdg.physics.kernels.profile import Profile
from parbdg.physics.kernels.radial import radial_transform, rough_radius
from parbdg.physics.kernels.shells import (
    Integrand,
    NotIntegrableError,
    NotSmoothError,
    Waves,
    extent,
    wave_integrals,
)

# A tail without an integral fades out over this many half widths, which no wave notices.
_FADING_LENGTH = 42.0
# Below this share of that tail's huge integral, its transform is noise.
_ROUNDING = 1e-14
# In a periodic box, jumps are looked for up to this many diagonals away.
_FARTHEST_JUMP = 16.0
# The part that holds the jumps fades out between their radius and this multiple of it.
_NEAR_REACH = 3.0
# An interaction has no bound if it grows by this factor between these distances.
_RISING, _FAR = 1.5, (1e6, 1e12)


def _fading(distances: Array, start: float, end: float) -> Array:
    """From exactly 1 smoothly to 0, within rounding."""
    return scipy.special.erfc(12 * (distances - (start + end) / 2) / (end - start)) / 2


def _length(vector: Sequence[Array]) -> Array:
    return np.sqrt(reduce(np.add, [line**2 for line in vector]))


@dataclass(frozen=True)
class PairKernel:
    profile: Profile
    periodic: tuple[bool, ...]

    def parts(self, axes: Sequence[Axis], orders: Sequence[Array]) -> list[KernelPart]:
        key = self.profile.key
        try:
            symbols = self._symbols(axes, orders)
        except NotIntegrableError:
            raise InputError(
                f"{key} has no integral around r = 0 in {len(axes)}D; soften it there, as in "
                "1/sqrt(r**2 + 0.01)"
            ) from None
        except NotSmoothError as error:
            raise InputError(
                f"{key} has a jump, a kink or too fine a ripple near r = {error.args[0]:.2g}, "
                "which only a function of r alone may have; smooth it, or give it as a kernel"
            ) from None
        return [
            KernelPart(np.ones((1, 1)), odd, symbol)
            for odd, symbol in zip(self.profile.odd_axes, symbols, strict=True)
        ]

    def rough_radius(self, half_widths: Sequence[float]) -> float:
        """Where an isotropic interaction has its last jump or kink; 0 if it has none."""
        if not self.profile.is_isotropic:
            return 0.0
        diagonal = 2 * float(np.linalg.norm(half_widths))
        top = _FARTHEST_JUMP * diagonal if any(self.periodic) else diagonal
        return rough_radius(self._up_to_overflow, len(half_widths), top, diagonal)

    def at_infinity(self) -> float:
        """Its limit along x, which is inf if it rises for ever."""
        far, farther = self._up_to_overflow(np.array(_FAR))
        return np.inf if farther > _RISING * abs(far) else float(farther)

    def _up_to_overflow(self, radii: Array) -> Array:
        """Whether it is finite is checked only where it counts."""
        values = self.profile([radii, *[np.zeros(1)] * (self.profile.dimension - 1)])
        return np.where(np.isfinite(values), values, 0)

    def _symbols(self, axes: Sequence[Axis], orders: Sequence[Array]) -> list[Array]:
        profile = self.profile
        rough = self.rough_radius([axis.half_width for axis in axes])
        if not rough:
            return self._of_smooth(profile.finite_parts, axes, orders)
        # Jumps on a sphere need an integral over the radius, and the tail one over the box.
        end = _NEAR_REACH * rough

        def near(radii: Array) -> Array:
            return profile.along_x(radii) * _fading(radii, rough, end)

        def far(vector: list[Array]) -> Array:
            radii = np.maximum(_length(vector), rough)
            return (profile.along_x(radii) * (1 - _fading(radii, rough, end)))[None]

        if not profile.along_x(np.linspace(rough, end)[1:]).any():
            return [self._of_rough(profile.along_x, rough, axes, orders)]
        (tail,) = self._of_smooth(far, axes, orders)
        return [self._of_rough(near, end, axes, orders) + tail]

    def _of_rough(
        self,
        function: Callable[[Array], Array],
        reach: float,
        axes: Sequence[Axis],
        orders: Sequence[Array],
    ) -> Array:
        lines = list(map(wavenumbers_of, axes, self.periodic, orders))
        highest = np.linalg.norm(list(map(_highest, axes, lines)))
        transform = radial_transform(function, len(axes), reach, float(highest))

        def parts(vector: Sequence[Array]) -> Array:
            return transform(_length(vector))[None]

        return open_symbols(parts, [()], axes, orders, self.periodic, reach)[0]

    def _of_smooth(
        self, function: Integrand, axes: Sequence[Axis], orders: Sequence[Array]
    ) -> list[Array]:
        lines = list(map(wavenumbers_of, axes, self.periodic, orders))
        tops = np.where(self.periodic, np.inf, [2 * axis.half_width for axis in axes])
        if not any(self.periodic):
            return self._integrals(function, tops, axes, lines)
        longest = max(axis.half_width for axis in axes)
        if reach := extent(function, tops.tolist(), 2 * longest):
            return self._integrals(function, np.minimum(tops, reach), axes, lines)
        if not all(self.periodic):
            raise InputError(
                f"{self.profile.key} falls too slowly for a sum over its images along "
                f"{AXIS_NAMES[self.periodic.index(True)]}; screen it, or make all axes periodic "
                "or none"
            )
        longest = max([longest, *(np.pi / line[line > 0].min(initial=np.inf) for line in lines)])
        end = _FADING_LENGTH * longest

        def faded(vector: list[Array]) -> Array:
            return reduce(np.multiply, [_fading(x, 0, end) for x in vector], function(vector))

        with_zero = [np.r_[0, line] for line in lines]
        symbols = self._integrals(faded, np.minimum(tops, end), axes, with_zero)
        rounding = _ROUNDING * abs(symbols[0].flat[0])
        symbols = [symbol[(slice(1, None),) * len(axes)] for symbol in symbols]
        # The mean is taken out, as by the background of a neutral plasma.
        symbols[0][np.ix_(*(np.flatnonzero(line == 0) for line in lines))] = 0
        return [np.where(np.abs(symbol) > rounding, symbol, 0) for symbol in symbols]

    def _integrals(
        self, function: Integrand, tops: Array, axes: Sequence[Axis], lines: Sequence[Array]
    ) -> list[Array]:
        # An axis that is not folded has most wavenumbers twice.
        distinct, places = zip(*(np.unique(k, return_inverse=True) for k in lines), strict=True)
        waves = list(map(Waves, tops, distinct, map(_highest, axes, lines)))
        octant = wave_integrals(function, waves, self.profile.odd_axes)
        return [2 ** len(axes) * symbol[np.ix_(*places)] for symbol in octant]


def _highest(axis: Axis, wavenumbers: Array) -> float:
    """The grid's own, unless some beyond it are asked for."""
    return max(axis.largest_wavenumber, float(wavenumbers.max(initial=0)))
