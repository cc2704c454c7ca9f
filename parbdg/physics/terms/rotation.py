"""A rotating frame: -rotation L_z."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array, as_rows
from parbdg.case import Case
from parbdg.grid.space import Parity, Space
from parbdg.physics.cloud import Cloud
from parbdg.physics.terms.base import LinearTerm, Term, real_forms
from parbdg.physics.terms.fields import Field

# A trapped cloud holds about Feynman's number of vortices, less this many times its root.
_EDGE_DEFICIT = 2.2
# So many more and so many fewer are tried too.
_COUNTS_TRIED = 2
# For these numbers of vortices a ring is tried, and above them a second patch of the lattice.
_RING_COUNTS = range(4, 7)


def _lattice(count: int, centre: complex, spacing: float, squeeze: float) -> Array:
    """The sites of a triangular lattice that lie nearest to the axis, in a cloud of this shape."""
    steps = np.arange(-12 - count // 8, 13 + count // 8)
    sites = spacing * (np.add.outer(steps, steps * np.exp(1j * np.pi / 3)).ravel() - centre)
    radii = np.round(np.hypot(sites.real / squeeze, sites.imag * squeeze), 9)
    return sites[np.lexsort((np.abs(np.angle(sites)).round(9), radii))[:count]]


def _layouts(count: int, spacing: float, squeeze: float) -> Iterator[Array]:
    """The places of so many vortices, as complex numbers."""
    centres = (0, 0.5, (1 + 1j / 3**0.5) / 2)
    patches = [_lattice(count, centre, spacing, squeeze) for centre in centres]
    patches.sort(key=lambda sites: round(abs(sites.mean()), 9))
    yield patches[0] - patches[0].mean()
    if count in _RING_COUNTS:
        yield spacing * count / (2 * np.pi) * np.exp(2j * np.pi * np.arange(count) / count)
    elif count >= _RING_COUNTS.stop:
        yield patches[1]


class Rotation(LinearTerm):
    name = "rotation"
    breaks = frozenset({"dipole"})
    is_real = False
    makes_vortices = has_seeds = True

    def __init__(self, frequency: float, components: int) -> None:
        self.frequency = frequency
        self.turning_rate = abs(frequency)
        self.forms = real_forms([1j * frequency * np.eye(components)])

    def derivatives(self, space: Space, fields: Array, parity: Parity) -> list[Array]:
        return [space.rotation(fields, (0, 1), parity)]

    def keeps(self, motion: Array) -> bool:
        return bool(np.isclose(np.linalg.det(motion[:2, :2]), 1))

    def keeps_shift(self, axis: int) -> bool:
        return axis == 2

    def on_axis(self, windings: Array) -> list[Term]:
        if not windings.any():
            return [self]
        return [self, Field(self.name, np.diag(-self.frequency * windings))]

    def centrifugal(self, dimension: int) -> Array:
        """Enough vortices make the gas turn like a solid body."""
        return np.array([self.frequency**2, self.frequency**2, 0.0][:dimension])

    def added_wavenumbers(self, radii: Array) -> Array:
        return np.sqrt(self.centrifugal(len(radii))) * radii

    def seed_wavenumber(self, cloud: Cloud) -> float:
        return 0.5 / cloud.healing_length

    def seeds(self, cloud: Cloud) -> Iterator[Array]:
        """Patches of a lattice, and rings, with about as many vortices as the cloud can hold."""
        space, vector = cloud.space, cloud.vector
        x, y = space.coordinates[:2]
        wide, tall = (space.dot(vector * line, vector * line) for line in (x, y))
        density = abs(self.frequency) * float(cloud.masses @ cloud.populations)
        feynman = density * (space.dimension + 4) * np.sqrt(wide * tall)
        expected = max(round(feynman - _EDGE_DEFICIT * feynman**0.5), 1)
        spacing = np.sqrt(2 * np.pi / 3**0.5 / density)
        counts = range(max(1, expected - _COUNTS_TRIED), expected + _COUNTS_TRIED + 1)
        for count in sorted(counts, key=lambda n: abs(n - expected)):
            for sites in _layouts(count, spacing, (wide / tall) ** 0.25):
                fields = vector + 0j
                for site in sites:
                    offset = x - site.real + 1j * np.sign(self.frequency) * (y - site.imag)
                    fields *= offset / np.sqrt(np.abs(offset) ** 2 + 2 * cloud.healing_length**2)
                yield as_rows(fields)


def terms_of(case: Case) -> Iterator[Term]:
    if case.trap.rotation:
        yield Rotation(case.trap.rotation, case.model.components)
