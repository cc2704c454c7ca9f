"""Spin-orbit coupling: the sum over the axes of p_a (row_a . F)."""

from collections.abc import Iterator

import numpy as np

from parbdg.arrays import Array, as_complex, as_rows, mix
from parbdg.case import Case
from parbdg.grid.space import Parity, Space
from parbdg.physics.cloud import TRACE, Cloud
from parbdg.physics.invariance import Motion
from parbdg.physics.spin import spin_matrices, spins_about
from parbdg.physics.terms.base import LinearTerm, Term, real_forms

# A spread of momenta, and a mean one, over the cloud's size. Its own momenta are about 1.
_STRIPED, _MOVING = 2.5, 0.5
# One atom's lowest wave is looked for among so many, up to this multiple of the recoil.
_WAVES, _BEYOND_RECOIL = 200, 1.2
# A motion that changes the coupling by less than this does so only by rounding.
_KEPT = 1e-14
# Where a spinor's entries add up to 0, this and not rounding decides its phase.
_TIE_BREAK = 1e-9


def _lowest_wave(cloud: Cloud, axis: int, matrix: Array, k: Array) -> tuple[float, Array]:
    """Among these wavenumbers, the one of least energy, and its wave on the cloud."""
    if cloud.filled_axes[axis]:
        k = cloud.periodic(k, axis)
    kinetic = np.multiply.outer(k**2 / 2, np.diag(1 / cloud.masses))
    energies, spinors = np.linalg.eigh(cloud.levels + np.multiply.outer(k, matrix) + kinetic)
    best = np.argmin(energies[:, 0])
    spinor = spinors[best, :, 0]
    spinor = spinor * np.exp(-1j * np.angle(spinor.sum() + _TIE_BREAK)) + TRACE
    wave = cloud.profile * np.exp(1j * k[best] * cloud.space.coordinates[axis])
    return k[best], np.multiply.outer(spinor, wave)


class SpinOrbit(LinearTerm):
    name = "spin_orbit"
    breaks = frozenset({"dipole", "breathing"})
    is_real = False
    has_seeds = True

    def __init__(self, rows: Array, components: int) -> None:
        self.rows = rows
        self.slope_axes = np.flatnonzero(rows.any(axis=1)).tolist()
        self.matrices = np.tensordot(rows[self.slope_axes], spin_matrices(components), 1)
        self.forms = real_forms(-1j * self.matrices)

    def derivatives(self, space: Space, fields: Array, parity: Parity) -> list[Array]:
        return [space.derivative(fields, axis, parity) for axis in self.slope_axes]

    def drift_speed(self, axis: int) -> float:
        spin = (len(self.matrices[0]) - 1) / 2
        return spin * float(np.linalg.norm(self.rows[axis]))

    def keeps(self, motion: Array) -> bool:
        return np.allclose(motion @ self.rows, self.rows, 0, _KEPT)

    def spin_partners(self, motion: Motion) -> list[Array]:
        return spins_about(motion, len(self.matrices[0]))

    def seeds(self, cloud: Cloud) -> Iterator[Array]:
        """One atom's lowest plane waves along each coupled axis, alone and in stripes."""
        for axis, matrix in zip(self.slope_axes, self.matrices, strict=True):
            reach = _BEYOND_RECOIL * self.drift_speed(axis) * cloud.masses.max()
            (k, forward), (other_k, backward) = (
                _lowest_wave(cloud, axis, matrix, np.linspace(0, end, _WAVES))
                for end in (reach, -reach)
            )
            yield as_rows(forward)
            # With a single minimum at rest, both waves are the same.
            if k != other_k:
                yield as_rows(backward)
                yield from (as_rows(forward + phase * backward) for phase in (1, -1, 1j))

    def current(self, vector: Array, axis: int) -> Array | float:
        if axis not in self.slope_axes:
            return 0.0
        (form,) = real_forms([self.matrices[self.slope_axes.index(axis)]])
        return np.sum(vector * mix(form, vector), axis=0)

    def phase(self, space: Space, vector: Array, sizes: Array) -> str:
        turned = as_rows(1j * as_complex(vector, len(vector) // 2))
        slopes = self.derivatives(space, vector, space.even)
        means = np.array([space.dot(turned, slope) for slope in slopes]) * sizes[self.slope_axes]
        squares = (
            np.array([space.dot(slope, slope) for slope in slopes]) * sizes[self.slope_axes] ** 2
        )
        if np.max(squares - means**2) > _STRIPED**2:
            return "stripe"
        return "plane-wave" if np.abs(means).max() > _MOVING else "zero-momentum"


def terms_of(case: Case) -> Iterator[Term]:
    if case.model.spin_orbit is not None:
        yield SpinOrbit(np.array(case.model.spin_orbit), case.model.components)
