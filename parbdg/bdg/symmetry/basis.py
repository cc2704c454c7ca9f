"""Choices of basis that do not depend on rounding, the run or the number of ranks."""

from collections.abc import Sequence

import numpy as np

from parbdg.arrays import Array, clusters
from parbdg.grid.generic import generic_field
from parbdg.grid.space import Space


def common_eigenvectors(matrices: Sequence[Array], gap: float) -> Array:
    """Eigenvectors of the first matrix, as columns. The next ones break ties closer than `gap`."""
    values, vectors = np.linalg.eigh((matrices[0] + matrices[0].conj().T) / 2)
    vectors = vectors.astype(np.result_type(*matrices))
    if len(matrices) > 1:
        for tied in clusters(values, gap):
            span = vectors[:, tied]
            within = [span.conj().T @ matrix @ span for matrix in matrices[1:]]
            vectors[:, tied] = span @ common_eigenvectors(within, gap)
    return vectors


def standard_signs(space: Space, block: Array, components: int) -> Array:
    """A column of the signs that make each row's overlap with the generic field positive."""
    overlaps = space.team.agreed_sum(block @ generic_field(space, components).ravel())
    return np.where(overlaps < 0, -1.0, 1.0)[:, None]
