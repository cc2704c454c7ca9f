"""Fields on one grid in (r, z). It is small, so the first rank of a team holds all of it."""

from functools import cached_property

import numpy as np

from parbdg.arrays import Array, mix
from parbdg.grid.axial.axes import Azimuth, Radius
from parbdg.grid.axial.hankel import HankelConvolution
from parbdg.grid.axis import EVEN, NO_PARITY, ODD
from parbdg.grid.convolution import Kernel
from parbdg.grid.space import Axes, Parity, Space, Spaces
from parbdg.parallel.pencils import Pencils

RADIUS, AZIMUTH, Z = 0, 1, 2
# The points crowd at the axis, where large entries of the kinetic term cancel. As measured on
# Gaussians, each point adds this share of the square of the largest wavenumber.
_ROUNDING_PER_POINT = 0.1


class AxialSpace(Space):
    def __init__(self, axes: Axes, pencils: Pencils) -> None:
        super().__init__(axes, pencils)
        radius, azimuth = axes[:2]
        assert isinstance(radius, Radius) and isinstance(azimuth, Azimuth)
        self.radius, self.azimuth = radius, azimuth
        self.windings = azimuth.windings
        self.resolved_axes.remove(AZIMUTH)
        self.rounding_energy += _ROUNDING_PER_POINT * radius.size * radius.largest_wavenumber**2
        self._hankel_convolutions: dict[Kernel, HankelConvolution] = {}

    @cached_property
    def r(self) -> Array:
        return self.coordinates[RADIUS]

    def with_order(self, order: int, parity: Parity) -> Parity:
        return (order, order, *parity[Z:])

    def mirror_signs(self, parity: Parity) -> Parity:
        order = parity[RADIUS]
        if not self.azimuth.folded:
            return (NO_PARITY, NO_PARITY, *parity[Z:])
        return (ODD if order % 2 else EVEN, EVEN, *parity[Z:])

    def moved_parity(self, parity: Parity, motion: tuple[int, ...]) -> Parity:
        if motion == (RADIUS, AZIMUTH):
            return parity
        moved = parity[:Z] + tuple(-sign if Z in motion else sign for sign in parity[Z:])
        return moved if motion == (Z,) else self.with_order(1, moved)

    def derivative(self, field: Array, axis: int, parity: Parity) -> Array:
        """Along x or y, the field has to be a state. The derivative then has the order 1."""
        if axis == Z:
            return super().derivative(field, axis, parity)
        assert parity[RADIUS] == 0
        return self._across(axis, self.radial_derivative(field), self._winding_slope(field))

    def radial_derivative(self, field: Array) -> Array:
        return self.along(RADIUS, self.radius.derivative(0), field)

    def _winding_slope(self, state: Array) -> Array:
        """i s / r times the state: its derivative around the axis."""
        if not any(self.windings):
            return np.zeros_like(state)
        return mix(np.kron([[0, -1], [1, 0]], np.diag(self.windings)), state) / self.r

    def _across(self, axis: int, outwards: Array, around: Array) -> Array:
        """The x or y component of a vector field of order 0. A folded azimuth has y in the copy."""
        if self.azimuth.folded:
            return outwards / np.sqrt(2)
        cosine, sine = (outwards, -around) if axis == RADIUS else (around, outwards)
        is_cosine = np.arange(self.shape[AZIMUTH]).reshape(-1, *[1] * (self.dimension - Z)) == 0
        return np.where(is_cosine, cosine, sine)

    def rotation(self, field: Array, plane: tuple[int, int], parity: Parity) -> Array:
        """About z it is d/dtheta, without the windings. Otherwise the field has to be a state."""
        if plane == (RADIUS, AZIMUTH):
            return self.along(AZIMUTH, self.azimuth.derivative(parity[AZIMUTH]), field)
        around = -self.odd_coordinates[Z] * self._winding_slope(field)
        return self._across(plane[0], -self._polar_derivative(field, parity), around)

    def _polar_derivative(self, field: Array, parity: Parity) -> Array:
        """z d/dr - r d/dz, which flips the parity along z."""
        outwards = self.odd_coordinates[Z] * self.radial_derivative(field)
        return outwards - self.r * self.derivative(field, Z, parity)

    def squared_momentum(self, parity: Parity, spherical: bool, field: Array) -> Array:
        """L_z^2 applied to fields without a winding, or L^2 if `spherical`."""
        about_z = parity[RADIUS] ** 2 * field
        if not spherical:
            return about_z
        cotangent = self.odd_coordinates[Z] / self.r
        turned = self._polar_derivative(field, parity)
        twice = self._polar_derivative(turned, self.moved_parity(parity, (Z,)))
        return (1 + cotangent**2) * about_z - twice - cotangent * turned

    def stretched(self, vector: Array, axis: int) -> Array:
        """x and y each take half of a compression towards the axis."""
        if axis == Z:
            return super().stretched(vector, axis)
        return vector + self.r * self.radial_derivative(vector)

    def moments(self, density: Array, parity: Parity) -> Array:
        moments = np.zeros((2, self.dimension), density.dtype)
        order = parity[RADIUS]
        if not self.pencils.active:
            return moments
        if order == 0:
            moments[:, Z:] = super().moments(density, parity)[:, Z:]
        if ODD in parity[Z:]:
            return moments
        others = (RADIUS, *range(Z, self.dimension))
        # For each point of the azimuth, the integrals with r and with r^2 times its wave.
        first, second = (np.sum(density * self.r**power, axis=others) for power in (1, 2))
        amplitude = 1 / np.sqrt(2) if self.azimuth.folded else 1.0
        if order == 0:
            moments[1, :Z] = second.sum() / 2
        elif order == 1:
            moments[0, : len(first)] = amplitude * first
        elif order == 2:
            moments[1, :Z] = amplitude * second[0] * np.array([0.5, -0.5])
        return moments

    def convolve(self, kernel: Kernel, fields: Array, parity: Parity) -> Array:
        if not self.pencils.active:
            return fields.copy()
        if kernel not in self._hankel_convolutions:
            self._hankel_convolutions[kernel] = HankelConvolution(self.axes, kernel)
        return self._hankel_convolutions[kernel](fields, parity)


class AxialSpaces(Spaces):
    def _new_space(self, axes: Axes) -> Space:
        shape = tuple(axis.size for axis in axes)
        return AxialSpace(axes, Pencils(self.team, shape, (1,) * len(axes), self._cleanup))
