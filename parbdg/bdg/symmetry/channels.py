"""Spin channels: a constant rotation that makes the pointwise matrices block diagonal."""

from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.symmetry.basis import common_eigenvectors
from parbdg.physics.hessian import Hessian, in_basis
from parbdg.states.energy import State

# Spinors may be mixed if their levels differ by less than this share of a negligible entry.
_TIED = 0.1


@dataclass(frozen=True, eq=False)
class Channel:
    basis: Array
    """Orthonormal columns: the spinors that span the channel."""
    equal: bool
    """Whether H+ = H- here, so that v = 0."""

    @property
    def width(self) -> int:
        return int(self.basis.shape[1])


def single_channel(components: int) -> list[Channel]:
    return [Channel(np.eye(components), equal=False)]


def find_channels(hessians: list[Hessian], state: State, negligible: float) -> list[Channel]:
    """The finest split that leaves out no matrix entry larger than `negligible`."""
    team, count = state.space.team, len(state.vector)
    plus, minus = (hessian.structure() for hessian in hessians)
    # The trap is common to all components, and its rounding errors would couple them.
    common = np.eye(count)[..., None] * minus[0, 0]
    matrices = [plus - common, minus - common]

    def split(rotation: Array) -> list[Channel]:
        plus, minus = (in_basis(matrix, rotation) for matrix in matrices)
        sizes = [np.abs(matrix).max(axis=2, initial=0) for matrix in (plus, minus, plus - minus)]
        in_plus, in_minus, differs = team.max(sizes) > negligible
        couples = in_plus | in_minus
        # A convolution couples all the spinors that it touches, and in one operator only.
        for is_touched in team.max([hessian.reach(rotation) for hessian in hessians]) > negligible:
            couples |= np.outer(is_touched, is_touched)
            differs |= np.outer(is_touched, is_touched)
        return _connected(rotation, couples, differs)

    plain = split(np.eye(count))
    if len(plain) == count:
        return plain
    rotated = split(_generic_rotation(matrices, state, negligible))
    return rotated if len(rotated) > len(plain) else plain


def _connected(rotation: Array, couples: Array, differs: Array) -> list[Channel]:
    """The groups of columns that `couples` links. `differs` marks where H+ is not H-."""
    count = len(rotation)
    # Rounding may put an entry on one side of the limit and its mirror image on the other.
    linked = np.linalg.matrix_power(couples | couples.T | np.eye(count, dtype=bool), count)
    groups = sorted({tuple(np.flatnonzero(row)) for row in linked})
    return [
        Channel(rotation[:, list(group)], equal=not differs[np.ix_(group, group)].any())
        for group in groups
    ]


def _generic_rotation(matrices: list[Array], state: State, negligible: float) -> Array:
    """If a split exists, the eigenvectors of a generic combination of the matrices follow it."""
    space, count = state.space, len(state.vector)
    # The pointwise matrices come first. Those of the linear terms follow, on every rank.
    weights = np.ones(matrices[0].shape[2]) / space.largest_kinetic_energy / space.team.size
    weights[: state.vector[0].size] = state.density_weights.ravel()
    plus, minus = space.team.agreed_sum([matrix @ weights for matrix in matrices])
    # Irrational weights make no ties by accident.
    generic = plus + np.sqrt(2) * minus
    tie_break = np.sqrt(np.arange(2.0, count + 2))

    def eigenvectors() -> Array:
        rotation = common_eigenvectors([generic, np.diag(tie_break)], _TIED * negligible)[:, ::-1]
        return rotation * np.where(tie_break @ rotation < 0, -1, 1)

    return space.team.decide(eigenvectors)
