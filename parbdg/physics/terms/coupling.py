"""A user's coupling: Psi^H M Psi, with a Hermitian matrix M of formulas of position."""

from collections.abc import Iterator, Sequence

import numpy as np

from parbdg.arrays import Array, as_rows, flatten
from parbdg.case import Case
from parbdg.case.formulas.coupling_matrix import CouplingMatrix
from parbdg.case.formulas.expression import ZERO
from parbdg.case.formulas.places import scattered_points
from parbdg.grid.space import Space
from parbdg.physics.cloud import Cloud
from parbdg.physics.invariance import Motion
from parbdg.physics.terms.base import Term, real_forms
from parbdg.physics.terms.fields import Field
from parbdg.physics.terms.placed import PlacedTerm

# A seed's share in the highest level is damped by about exp(-this).
_DRESSING = 1.5
# The distance or angle over which a slope is measured, and the share to which it is then known.
_TINY_STEP, _SAME_SLOPE = 1e-6, 1e-6


def _unit_matrices(matrix: CouplingMatrix) -> Array:
    """Orthogonal Hermitian matrices, of which it is a real combination at every point."""
    units = []
    identity = np.eye(matrix.size)
    for i, j in zip(*np.triu_indices(matrix.size), strict=True):
        entry = matrix.entries[i, j]
        place = np.outer(identity[i], identity[j])
        if entry == ZERO:
            continue
        units.append(place if i == j else place + place.T)
        if entry.is_complex and i != j:
            units.append(1j * (place - place.T))
    return np.array(units)


def _dressed_seeds(cloud: Cloud, matrices: Array) -> Iterator[Array]:
    """Simple spinors, drawn towards the lowest level of the matrix at each point.

    That is a step in imaginary time, so it needs no choice of a phase for each point.
    """
    space = cloud.space
    levels, spinors = np.linalg.eigh(np.moveaxis(matrices, (0, 1), (-2, -1)))
    levels -= levels[..., :1]
    gap = space.dot(cloud.profile, cloud.profile * levels[..., -1]) or 1.0
    damped = spinors * np.exp(-_DRESSING * levels / gap)[..., None, :]
    step = damped @ spinors.conj().swapaxes(-1, -2)
    is_complex = np.iscomplexobj(matrices)
    for spinor in cloud.simple_spinors((1, -1, 1j) if is_complex else (1, -1)):
        fields = np.moveaxis(step @ spinor, -1, 0) * cloud.profile
        yield as_rows(fields) if is_complex else fields


class UniformCoupling(Field):
    def __init__(self, name: str, matrix: Array) -> None:
        super().__init__(name, matrix)
        self.has_seeds = _mixes(matrix != 0)

    def seeds(self, cloud: Cloud) -> Iterator[Array]:
        return _dressed_seeds(
            cloud, self.matrix.reshape(*self.matrix.shape, *[1] * cloud.space.dimension)
        )


def _mixes(is_used: Array) -> bool:
    return bool(np.triu(is_used, 1).any())


class Coupling(PlacedTerm[Array]):
    interacts = False
    varies = True
    breaks = frozenset({"dipole", "breathing"})

    def __init__(self, case: Case, name: str, matrix: CouplingMatrix) -> None:
        super().__init__(case, name)
        self.matrix = matrix
        self._units = units = _unit_matrices(matrix)
        self.forms = real_forms(units)
        self.is_real = not np.iscomplexobj(units)
        self._duals = units.conj() / np.sum(np.abs(units) ** 2, axis=(1, 2), keepdims=True)
        self.has_seeds = _mixes(matrix.entries != np.array(ZERO))

    def _coefficients(self, matrices: Array) -> Array:
        return np.tensordot(self._duals, matrices, 2).real.copy()

    def sample(self, coordinates: Sequence[Array]) -> Array:
        return self._coefficients(self.matrix.finite_at(coordinates))

    def potential(self, space: Space, n: Array) -> Array:
        return self.on(space)

    def landscape(self, coordinates: Sequence[Array], densities: Sequence[float] = ()) -> Array:
        with np.errstate(all="ignore"):
            return self._coefficients(self.matrix.values(coordinates))

    def asymmetry(self, turns: Array) -> Array:
        values = np.nan_to_num(self.landscape(list(self.points)), posinf=0, neginf=0)
        values /= np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
        # These few rows span the same combinations of the forms as all the points do.
        combinations = np.linalg.qr(values.T, mode="r") / np.sqrt(values.shape[1])
        return flatten(np.tensordot(super().asymmetry(turns), combinations, (1, 1)))

    def seeds(self, cloud: Cloud) -> Iterator[Array]:
        return _dressed_seeds(cloud, np.tensordot(self._units, self.on(cloud.space), (0, 0)))

    def added_wavenumbers(self, radii: Array) -> Array:
        """The rms wavenumbers of the entries that mix components."""
        wavenumbers = np.zeros(len(radii))
        points = scattered_points(len(radii), radii.tolist())
        above = np.triu_indices(self.matrix.size, 1)
        for axis in range(len(radii)):
            values, slopes = (part[above] for part in self._along((axis,), points))
            if values.any():
                wavenumbers[axis] = np.linalg.norm(slopes) / np.linalg.norm(values)
        return wavenumbers

    def spin_partners(self, motion: Motion) -> list[Array]:
        """As under Raman beams, the motion may only turn the components' phases apart."""
        values, slopes = self._along(motion, self.points)
        sizes = np.sum(np.abs(values) ** 2, axis=-1)
        rows, columns = np.nonzero(sizes)
        rates = np.sum(values.conj() * slopes, axis=-1).imag[rows, columns] / sizes[rows, columns]
        identity = np.eye(self.matrix.size)
        phases = np.linalg.lstsq(identity[rows] - identity[columns], rates)[0]
        turned = 1j * np.subtract.outer(phases, phases)[..., None] * values
        if np.linalg.norm(slopes - turned) > _SAME_SLOPE * np.linalg.norm(slopes):
            return []
        return [-np.diag(phases)]

    def _along(self, motion: Motion, points: Array) -> tuple[Array, Array]:
        """The matrix and its slope under a motion, at those of the points where both exist."""
        step = np.zeros_like(points)
        if len(motion) == 1:
            step[motion[0]] = 1
        else:
            step[motion[0]], step[motion[1]] = -points[motion[1]], points[motion[0]]
        behind, here, ahead = (
            self.matrix.values(list(points + sign * _TINY_STEP * step)) for sign in (-1, 0, 1)
        )
        exists = np.isfinite([behind, here, ahead]).all(axis=(0, 1, 2))
        return here[..., exists], (ahead[..., exists] - behind[..., exists]) / (2 * _TINY_STEP)

    def around_gaussian(self, widths: Array) -> None:
        return None


def terms_of(case: Case) -> Iterator[Term]:
    for name in case.term_names("coupling"):
        matrix = case.coupling_matrix(name)
        if matrix.position_names:
            yield Coupling(case, name, matrix)
        else:
            yield UniformCoupling(name, matrix.finite_at([np.zeros(())]))
