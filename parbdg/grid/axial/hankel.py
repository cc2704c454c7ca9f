"""Convolutions with a kernel that is symmetric about z: one Hankel transform for each order.

See Ronen, Bortolotti and Bohn, Phys. Rev. A 74, 013623 (2006). The integral over the radial
wavenumber is a Gauss-Legendre sum, so the cloud has no images and the kernel needs no cut-off.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, pi, sqrt

import numpy as np
import scipy

from parbdg.arrays import Array
from parbdg.grid.axial.axes import Radius, gauss_legendre
from parbdg.grid.axis import Axis, LineMap, matrix, padded_transform
from parbdg.grid.convolution import Kernel, Parts, convolved

# Near the axis the points crowd, and hold waves this many times shorter than elsewhere.
_REACH = 2
# Two Bessel functions make a wavelength in k of pi / radius, and each takes pi / 2 points.
_POINTS_PER_PHASE = 0.5
# A kernel that ends at a length L along z falls like exp(-k L). The points crowd at k = 0, so
# that this many times the root of the exponent's range resolve it.
_POINTS_PER_ROOT = 4


def _bessel(order: int, arguments: Array) -> Array:
    """The two lowest orders have functions of their own, which are ten times as quick."""
    if order == 0:
        return scipy.special.j0(arguments)
    if order == 1:
        return scipy.special.j1(arguments)
    return scipy.special.jv(order, arguments)


class HankelConvolution:
    """Of whole fields of shape (densities, rows, *points) that carry the root of the weights.

    The kernel counts x and y as periodic, so that it gives its plain symbol at any wavenumber.
    """

    def __init__(self, axes: Sequence[Axis], kernel: Kernel) -> None:
        radius, _, *self._lengthwise = axes
        assert isinstance(radius, Radius)
        self._radius = radius
        self._is_open = not kernel.periodic[-1]
        highest = _REACH * radius.largest_wavenumber
        length = max(2 * axis.half_width for axis in axes)
        count = _POINTS_PER_PHASE * highest * radius.half_width
        count += _POINTS_PER_ROOT * sqrt(highest * length)
        self._k, self._weights = (highest * values for values in gauss_legendre(ceil(count)))
        orders = [self._k, np.zeros(1)]
        orders += [(axis.padded if self._is_open else axis).orders for axis in self._lengthwise]
        # On a periodic axis of half width pi, a wave's order is its wavenumber.
        plane = [Axis(2, pi)] * 2
        parts = kernel.parts([*plane, *self._lengthwise], orders)
        # Waves beyond the last k get its value, which acts on the radius's points as they are.
        self._short_waves = Parts([replace(part, symbol=part.symbol[0]) for part in parts])
        self._long_waves = Parts([replace(p, symbol=p.symbol - p.symbol[0]) for p in parts])
        self._transforms: dict[int, tuple[LineMap, LineMap]] = {}

    def _hankel(self, order: int) -> tuple[LineMap, LineMap]:
        """There and back. It integrates on a finer radius, which resolves all its waves."""
        if order not in self._transforms:
            finer = replace(self._radius, points=_REACH * self._radius.points)
            waves = _bessel(order, np.outer(self._k, finer.coordinates)) * finer.root_weights
            waves *= np.sqrt(self._k * self._weights)[:, None]
            forward = waves @ self._radius.interpolation_matrix(finer)
            self._transforms[order] = matrix(forward), matrix(forward.T)
        return self._transforms[order]

    def _along_z(self, z: Axis, parity: Sequence[int], inverse: bool) -> LineMap:
        return padded_transform(z, parity[2], self._is_open, inverse, twisted=False)

    def __call__(self, fields: Array, parity: Sequence[int]) -> Array:
        radial = -len(parity)
        forward, backward = self._hankel(parity[0])
        for axis in self._lengthwise:
            fields = self._along_z(axis, parity, inverse=False)(fields, -1)
        spectrum = forward(fields, radial)
        result = backward(convolved(self._long_waves.like(fields), spectrum), radial)
        result += convolved(self._short_waves.like(fields), fields)
        for axis in self._lengthwise:
            result = self._along_z(axis, parity, inverse=True)(result, -1)
        return result
