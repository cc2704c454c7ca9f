"""The null vectors of phases and spin rotations. The grid keeps these symmetries exactly."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from parbdg.arrays import Array, as_complex, flatten, mix
from parbdg.bdg.linearisation import Linearisation
from parbdg.bdg.sector_hessian import SectorHessian
from parbdg.eigen.blocks import grams, orthonormal_rows
from parbdg.physics.symmetries import Generator

# A symmetry's change of the state is null as far as the state is converged. What a generator that
# leaves the state alone gives is noise, whose image is far longer than this share of the energy
# scale, and than this many rounding errors.
_SYMMETRY_RESIDUAL, _SYMMETRY_ROUNDING_ERRORS = 1e-6, 1e4
# Any other change may be a soft mode. It is null only up to this many rounding errors.
ROUNDING_ERRORS = 1e3
# With less than this length outside the null vectors, rounding would exceed that test.
_NEW_DIRECTION = 1e-4


def internal_null_vectors(hessian: SectorHessian, around: Linearisation) -> list[Array]:
    """For each side, orthonormal rows that K maps to zero."""
    if hessian.sector.parity != around.space.even or not around.has_zero_modes:
        return [hessian.no_rows() for _ in hessian.sides]
    return [_null_vectors(hessian, around, side) for side in hessian.sides]


def _changes(around: Linearisation, generators: list[Generator]) -> Iterator[Array]:
    """How the generators of zero frequency change the state, as complex fields."""
    psi = as_complex(around.state.vector, len(around.state.mu))
    for generator in generators:
        for matrix, phase in ((generator.real, 1), (generator.imaginary, 1j)):
            if matrix.any() and not generator.omega:
                yield phase * mix(matrix, psi)


def _fillings(around: Linearisation) -> Iterator[Array]:
    """A few atoms in the seed orbital of a vacant component, with either phase."""
    seeds = as_complex(around.seeds, len(around.state.mu))
    is_seeded = around.space.team.max(flatten(seeds).any(axis=1)) > 0
    for component in np.eye(len(seeds))[is_seeded]:
        orbital = mix(np.diag(component), seeds)
        yield orbital
        yield 1j * orbital


def _null_vectors(hessian: SectorHessian, around: Linearisation, side: int) -> Array:
    limit = max(
        _SYMMETRY_RESIDUAL * around.energy_scale, _SYMMETRY_ROUNDING_ERRORS * around.rounding
    )
    null = hessian.no_rows()
    # One at a time and in order, so that rounding cannot choose the basis.
    for changes in (_changes(around, around.generators), _fillings(around)):
        for change in changes:
            new = orthonormal_rows(hessian.team, hessian.row_of(change, side), beside=null)
            if len(new) and hessian.lengths(hessian.operators[side](new))[0] < limit:
                null = np.vstack([null, new])
    return np.vstack([null, _accidental(hessian, around, side, null)])


def _accidental(hessian: SectorHessian, around: Linearisation, side: int, known: Array) -> Array:
    """The combinations of the accidental generators' changes that cost no energy."""
    team, operator = hessian.team, hessian.operators[side]
    changes = _changes(around, around.accidental_generators)
    rows = [hessian.row_of(change, side) for change in changes]
    new = orthonormal_rows(team, np.vstack([known[:0], *rows]), _NEW_DIRECTION, beside=known)
    if not len(new):
        return new
    images = operator(new)
    (gram,) = grams(team, (images, images))
    _, rotation = team.decide(partial(np.linalg.eigh, gram))
    is_null = hessian.lengths(rotation.T @ images) < ROUNDING_ERRORS * around.rounding
    return rotation.T[is_null] @ new
