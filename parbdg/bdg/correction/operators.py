"""H+ and H- on the coefficients of a trap basis, in single precision."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from parbdg.arrays import Array, flatten, mix
from parbdg.bdg.correction.support import Support
from parbdg.bdg.correction.trap_basis import TrapBasis
from parbdg.grid import axis as lines
from parbdg.grid.crop import Crop
from parbdg.grid.row_teams import RowTeams
from parbdg.grid.space import Parity
from parbdg.physics.hessian import Hessian

# Stands for an infinite level, that of a point where an odd field is zero, in single precision.
_UNREACHABLE_LEVEL = 1e15
# The constant matrix is what is left of a high potential, in single precision.
_ROUNDING = 1e-5


class BasisOperators:
    """Each is the levels of the basis, a constant matrix, and a rest that is applied to fields.

    They work in a row team's space, on blocks of shape (rows, sides, entries).
    """

    def __init__(
        self,
        basis: TrapBasis,
        rests: Sequence[Hessian],
        support: Support,
        mobility: Array,
        parity: Parity,
        row_teams: RowTeams,
    ) -> None:
        space = row_teams.space
        rests = [rest.moved(space, row_teams.copy) for rest in rests]
        self.components = len(mobility)
        self._parity = parity
        self._mobility = mobility.astype(np.float32)
        self._crop = crop = Crop(space, support.margins)
        self._rests = [
            replace(rest, matrix=support.inside(rest)).moved(crop.space, crop.take)
            for rest in rests
        ]
        tables = [orbitals[kept] for orbitals, kept in zip(basis.orbitals, crop.kept, strict=True)]
        self._to_fields = [lines.matrix(table) for table in tables]
        self._to_coefficients = [lines.matrix(table.T) for table in tables]

        levels = space.spectral_sum(basis.levels)
        self._shape = (len(mobility), *levels.shape)
        # A multiple of the mobility only moves the levels. For one component that is all.
        offset = support.beyond[0, 0] / mobility[0, 0]
        self._levels = np.where(np.isfinite(levels), levels + offset, 0).astype(np.float32)
        constant = support.beyond - offset * mobility
        is_rounding = np.abs(constant) < _ROUNDING * abs(offset)
        self._constant = np.where(is_rounding, 0, constant).astype(np.float32)

        potentials = np.array([np.einsum("ii...->i...", rest.matrix) for rest in rests])
        fitted = np.multiply.outer(np.diag(mobility), np.minimum(levels, _UNREACHABLE_LEVEL))
        self.diagonal = flatten(basis.means(space, potentials) + fitted).astype(np.float32)
        """Shape (sides, entries)."""

    def apply(self, block: Array) -> Array:
        crop, rows = self._crop, prod(block.shape[:2])
        crop.whole.team.profile.counts["applications"] += rows
        coefficients = block.reshape(*block.shape[:2], *self._shape)
        fields = crop.backward(self._to_fields, coefficients)
        for side, rest in enumerate(self._rests):
            fields[:, side] = rest.apply(fields[:, side], self._parity)
        image = crop.forward(self._to_coefficients, fields).reshape(rows, *self._shape)
        coefficients = coefficients.reshape(image.shape)
        image += mix(self._mobility, coefficients * self._levels, axis=1)
        if self._constant.any():
            image += mix(self._constant, coefficients, axis=1)
        return image.reshape(block.shape)
