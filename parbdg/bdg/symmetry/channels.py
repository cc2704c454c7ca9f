"""Spin channels: a constant rotation that makes the pointwise matrices block diagonal."""

from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array
from parbdg.bdg.symmetry.basis import common_eigenvectors
from parbdg.physics.hessian import Hessian, in_basis
from parbdg.states.energy import State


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
    matrices = [hessian.structure() for hessian in hessians]
    # The trap is common to all components, and its rounding errors would couple them.
    matrices = [matrix - np.eye(count)[..., None] * matrices[1][0, 0] for matrix in matrices]

    def split(rotation: Array) -> list[Channel]:
        plus, minus = (in_basis(matrix, rotation) for matrix in matrices)
        sizes = [np.abs(m).max(axis=2, initial=0) for m in (plus, minus, plus - minus)]
        large = team.max(sizes) > negligible
        for side, touched in enumerate(
            team.max([h.reach(rotation) for h in hessians]) > negligible
        ):
            large[[side, 2]] |= np.outer(touched, touched)
        # Rounding may put an entry on one side of the limit and its mirror image on the other.
        large |= large.transpose(0, 2, 1)
        coupled = np.linalg.matrix_power(large[0] | large[1] | np.eye(count, dtype=bool), count)
        blocks = sorted({tuple(np.flatnonzero(row)) for row in coupled})
        return [Channel(rotation[:, list(b)], not large[2][np.ix_(b, b)].any()) for b in blocks]

    # If a split exists, the eigenvectors of a generic combination of the matrices follow it.
    weights = np.ones(matrices[0].shape[2]) / state.space.largest_kinetic_energy / team.size
    weights[: state.vector[0].size] = state.density_weights.ravel()
    plus, minus = team.agreed_sum([matrix @ weights for matrix in matrices])
    generic = plus + np.sqrt(2) * minus

    def generic_rotation() -> Array:
        tie_break = np.diag(np.sqrt(np.arange(2.0, count + 2)))
        rotation = common_eigenvectors([generic, tie_break], negligible / 10)[:, ::-1]
        return rotation * np.sign(np.diag(tie_break) @ rotation + 1e-300)

    plain = split(np.eye(count))
    return (
        plain if len(plain) == count else max(plain, split(team.decide(generic_rotation)), key=len)
    )
