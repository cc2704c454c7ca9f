"""Fields kept in (r, z), and summed on a Cartesian grid when they are asked for."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from parbdg.arrays import Array, Box, box_shape, flatten, whole_box
from parbdg.grid.axial.axes import Azimuth, Radius
from parbdg.grid.axis import Axis
from parbdg.grid.folded import FoldedField
from parbdg.parallel.exchange import redistribute
from parbdg.parallel.team import Team


class _Plane:
    """Some points in x and y, as a radius sees them."""

    def __init__(self, radius: Radius, x: Array, y: Array) -> None:
        self.angles = np.arctan2(y, x[:, None])
        # Most radii occur eight times.
        radii, places = np.unique(np.hypot(x[:, None], y), return_inverse=True)
        self._places = places.reshape(self.angles.shape)
        self._matrix = radius.values_at(np.minimum(radii, radius.half_width))
        self._matrix[radii > radius.half_width] = 0

    def values(self, radial: Array) -> Array:
        """From the shape (radii, ...) to (x, y, ...). The corners of the box get zeros."""
        return (self._matrix @ flatten(radial))[self._places].reshape(
            *self.angles.shape, *radial.shape[1:]
        )


@lru_cache(maxsize=2)
def _plane(radius: Radius, across: Axis, x: tuple[int, int], y: tuple[int, int]) -> _Plane:
    return _Plane(radius, across.coordinates[slice(*x)], across.coordinates[slice(*y)])


def on_plane(radius: Radius, across: Axis, radial: Array, winding: int = 0) -> Array:
    """Plain values along the radius, on the whole plane of which x and y are both `across`."""
    plane = _plane(radius, across, (0, across.points), (0, across.points))
    values = plane.values(radial)
    return values * np.exp(1j * winding * plane.angles) if winding else values


@dataclass(frozen=True, kw_only=True)
class AxialField(FoldedField):
    """Its `order` is the identity for the field itself, and else asks for the copy with a sine."""

    across: Axis
    """The Cartesian x and y that it is summed on. z stays as it is."""
    windings: tuple[int, ...]
    """Each component is multiplied by exp(i winding theta)."""

    @property
    def is_sine(self) -> bool:
        return self.order[0] != 0

    def compact(self, team: Team) -> Array:
        """Collective: plain values of the shape (components, r, azimuth, z), with z unfolded."""
        sizes = whole_box(tuple(axis.size for axis in self.axes))
        values = np.tensordot(self.basis, redistribute(team, *self._untransposed(), sizes), 1)
        for axis, sign in zip(self.axes[2:], self.parity[2:], strict=True):
            stored, factors = axis.unfolding(sign)
            values = values[..., stored] * (factors * axis.root_weights[stored])
        return values

    def components(self, team: Team, box: Box, out: Array | None = None) -> list[Array | None]:
        if not self.basis.any():
            return [None] * len(self.basis)
        radius, azimuth = self.axes[:2]
        assert isinstance(radius, Radius) and isinstance(azimuth, Azimuth)
        compact = self.compact(team)[(slice(None),) * 3 + box[2:]]
        plane = _plane(radius, self.across, *((part.start, part.stop) for part in box[:2]))
        angles = plane.angles.reshape(*plane.angles.shape, *[1] * len(box[2:]))
        waves = azimuth.waves(self.parity[0], angles, self.is_sine)
        components: list[Array | None] = []
        for n, winding in enumerate(self.windings):
            if not self.basis[n].any():
                components.append(None)
                continue
            total = np.zeros(box_shape(box), self.basis.dtype) if out is None else out[n]
            for point, wave in enumerate(waves):
                factor = wave * np.exp(1j * winding * angles) if winding else wave
                total += plane.values(compact[n, :, point]) * factor
            components.append(total)
        return components
