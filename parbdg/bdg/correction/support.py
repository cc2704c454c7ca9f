"""Where H+ and H- differ from the bare trap: in the cloud, which may fill little of the box.

In the bare trap's basis, a correction then needs its fields only there. That basis suits the modes
less than one that is flat inside the cloud, so it serves only a cloud that is small and shallow.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array, flatten
from parbdg.grid.space import Space
from parbdg.physics.hessian import Hessian

# In units of the coarse space's top. What is cut off limits the digits that a correction can gain.
_NEGLIGIBLE = 3e-4
# A cloud that rises further above the trap, in the same units, needs too many further steps.
_HIGHEST_CLOUD = 1.5
# Pruned transforms that keep more of the work do not make up for those steps.
_MOST_WORK = 0.65


@dataclass(frozen=True)
class Support:
    """Beyond it, the rest of H+ and H-, which the trap basis leaves, is one constant matrix."""

    margins: tuple[int, ...]
    """How many points lie beyond it at either end of each axis."""
    beyond: Array
    """That matrix."""

    @staticmethod
    def whole(rest: Hessian) -> "Support":
        return Support((0,) * rest.space.dimension, np.zeros(rest.matrix.shape[:2]))

    def inside(self, rest: Hessian) -> Array:
        """The pointwise matrix of a rest, less the constant one."""
        constant = self.beyond.astype(rest.matrix.dtype)
        return rest.matrix - constant.reshape(*constant.shape, *[1] * len(self.margins))


def small_support(rests: Sequence[Hessian], top: float) -> Support | None:
    """Of pointwise `rests` in the bare trap's basis, if that basis pays.

    `top` is the energy that its coarse space reaches.
    """
    space = rests[0].space
    unbounded = Support((0,) * space.dimension, _at_corner(rests[-1]))
    heights = np.array([_heights(unbounded, rest) for rest in rests])
    if space.team.max(heights.max(initial=0)) > _HIGHEST_CLOUD * top:
        return None
    margins = _margins(space, heights.max(axis=0) > _NEGLIGIBLE * top)
    shares = [1 - 2 * margin / points for margin, points in zip(margins, space.points, strict=True)]
    # The transform along each axis finds those before it cropped already.
    if np.cumprod(shares).mean() > _MOST_WORK:
        return None
    return Support(margins, unbounded.beyond)


def _at_corner(rest: Hessian) -> Array:
    """Its matrix at the first point of the grid, which the first rank holds."""
    return rest.space.team.decide(lambda: flatten(rest.matrix, 2)[:, :, 0])


def _heights(support: Support, rest: Hessian) -> Array:
    """At each point, the largest element of a Hessian beside the constant matrix."""
    matrices = [support.inside(rest), *(matrix for _, matrix in rest.mirrored)]
    return np.max([np.abs(matrix).max(axis=(0, 1)) for matrix in matrices], axis=0)


def _margins(space: Space, is_needed: Array) -> tuple[int, ...]:
    """The widest that leave the needed points, their mirror images, and a point for each rank."""
    margins = []
    for axis, counts in zip(space.axes, space.marginals(is_needed), strict=True):
        places = np.flatnonzero(counts)
        widest = axis.points // 2 - max(space.pencils.cuts)
        # The first point that is left has no mirror image, so it must not be needed.
        from_ends = np.minimum(places, axis.points - places) - 1
        margins.append(max(0, int(from_ends.min(initial=widest))))
    return tuple(margins)
