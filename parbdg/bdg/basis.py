"""Choices of basis that do not depend on rounding, the run or the number of ranks."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from parbdg.arrays import Array, clusters, spread
from parbdg.grid.space import Space


def common_eigenvectors(matrices: Sequence[Array], gap: float) -> Array:
    """Eigenvectors of the first matrix, with ties closer than `gap` broken by the next ones."""
    values, vectors = np.linalg.eigh((matrices[0] + matrices[0].T) / 2)
    if len(matrices) > 1:
        for tied in clusters(values, gap):
            span = vectors[:, tied]
            vectors[:, tied] = span @ common_eigenvectors(
                [span.T @ m @ span for m in matrices[1:]], gap
            )
    return vectors


def generic_field(space: Space, components: int) -> Array:
    """A fixed field without any symmetry, addressed by global index."""
    random = np.random.default_rng(2506)
    factors = [
        spread(random.uniform(-1, 2, axis.size)[part], index, space.dimension)
        for index, (axis, part) in enumerate(zip(space.axes, space.box, strict=True))
    ]
    return np.multiply.outer(random.uniform(1, 2, components), reduce(np.multiply, factors))


def standard_signs(space: Space, block: Array, components: int) -> Array:
    """A column of the signs that make each row's overlap with the generic field positive."""
    overlaps = space.team.agreed_sum(block @ generic_field(space, components).ravel())
    return np.where(overlaps < 0, -1.0, 1.0)[:, None]
