"""The small dense algebra of one iteration. It runs on one rank.

With the f-basis orthonormal under H+ and the g-basis under H-, the singular values of their
overlap are 1 / omega and the singular vectors are the Ritz pairs. Unlike a projection that
inverts the overlap, this cannot break down.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy

from parbdg.arrays import Array
from parbdg.eigen.blocks import SMALLEST_STEP

# Directions with less than this share of their squared length outside the basis are dropped.
_DEPENDENT = 1e-9
# A singular value below this share of the largest is rounding, and no frequency.
_LEAST_OVERLAP = 1e-15


@dataclass
class Projection:
    """Per side, rows of coefficients: first the Ritz vectors, then their last steps."""

    omega: Array
    coefficients: list[Array]
    overlap: Array
    suspects: dict[int, Array] = field(default_factory=dict)
    """Per side, a combination along which the operator seems to be negative."""


def _orthonormalise(rows: Array) -> tuple[Array, Array | None]:
    """Columns that make a basis orthonormal, and a direction of negative length if there is one.

    `rows` are the Gram matrix's last rows; the vectors before them are orthonormal already.
    """
    new, total = rows.shape
    old = total - new
    squares = np.abs(np.diag(rows[:, old:]))
    scale = 1 / np.sqrt(np.where(squares > 0, squares, 1))
    coupling = scale[:, None] * rows[:, :old]
    own = scale[:, None] * rows[:, old:] * scale
    values, vectors = np.linalg.eigh((own + own.T) / 2 - coupling @ coupling.T)
    directions = np.vstack([-coupling.T @ vectors, scale[:, None] * vectors])
    kept = values > _DEPENDENT
    basis = np.hstack([np.eye(total, old), directions[:, kept] / np.sqrt(values[kept])])
    is_negative = new > 0 and values[0] < -_DEPENDENT
    return basis, directions[:, 0] if is_negative else None


def singular_pairs(overlap: Array, sides: int) -> tuple[Array, list[Array]]:
    """The descending singular values, and for each side the singular vectors as columns."""
    if sides == 1:
        values, vectors = np.linalg.eigh((overlap + overlap.T) / 2)
        return values[::-1], [vectors[:, ::-1]]
    try:
        left, values, right = np.linalg.svd(overlap)
    except np.linalg.LinAlgError:
        left, values, right = scipy.linalg.svd(overlap, lapack_driver="gesvd")
    return values, [left, right.T]


def project(energies: list[Array], overlap: Array, count: int, moving: Array) -> Projection:
    """The lowest `count` Ritz pairs, and the steps that the vectors at `moving` just took.

    `energies` has each side's products under its operator, with shape (new rows, all rows).
    `overlap` is f . g between all rows.
    """
    bases, suspects = zip(*map(_orthonormalise, energies), strict=True)
    values, vectors = singular_pairs(bases[0].T @ overlap @ bases[-1], len(bases))
    count = min(count, int(np.sum(values > _LEAST_OVERLAP * values.max(initial=0))))
    # Steps are formed among the coefficients, where they come out orthogonal to the Ritz
    # vectors exactly, however short they are.
    steps = []
    for side in vectors:
        rest = side[:, count:]
        span, lengths, _ = np.linalg.svd(rest[moving].T, full_matrices=False)
        steps.append(rest @ span[:, lengths > SMALLEST_STEP])
    width = min(step.shape[1] for step in steps)
    coefficients = [
        (basis @ np.hstack([side[:, :count], step[:, :width]])).T
        for basis, side, step in zip(bases, vectors, steps, strict=True)
    ]
    return Projection(
        omega=1 / values[:count],
        coefficients=coefficients,
        overlap=coefficients[0] @ overlap @ coefficients[-1].T,
        suspects={side: row for side, row in enumerate(suspects) if row is not None},
    )
