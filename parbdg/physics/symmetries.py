"""The rotations of the spinor that the terms allow, and the exact modes that they give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parbdg.arrays import Array, clusters, flatten, pivot_columns
from parbdg.physics.terms.base import Term, real_forms

# A term that changes by less than this share under a rotation keeps it.
_KEPT = 1e-12
# A combination of unit generators that is shorter than this vanishes.
_VANISHING = 1e-9
# What rounding leaves in the echelon form: the size of an entry that should be 0, and an imaginary
# part in units of the machine's precision.
_STRAY_ENTRY, _STRAY_IMAGINARY = 1e-12, 1e4


@dataclass(frozen=True)
class Generator:
    """A symmetry: f = real @ Phi and g = imaginary @ Phi solve the BdG equations at `omega`."""

    real: Array
    imaginary: Array
    omega: float = 0.0


def _null_rows(matrix: Array, limit: float) -> Array:
    """The combinations of the rows that vanish."""
    left, values, _ = np.linalg.svd(np.hstack([matrix, 0 * np.eye(len(matrix))]), False)
    return left[:, values < limit].conj().T


def algebra(terms: Sequence[Term], components: int) -> Array:
    """Orthonormal Hermitian matrices that span the symmetries of all these terms."""
    units = np.eye(components**2).reshape(-1, components, components)
    basis = ((1 + 1j) * units + (1 - 1j) * units.swapaxes(1, 2)) / 2
    changes = [flatten(term.asymmetry(real_forms(1j * basis))) for term in terms]
    size = [
        np.abs(term.forms).max() * np.abs(getattr(term, "couplings", 1)).max() for term in terms
    ]
    scaled = [change / (10 * s) for change, s in zip(changes, size, strict=True) if s]
    return np.tensordot(_null_rows(np.hstack(scaled), _KEPT), basis, 1)


def generators(symmetries: Array, levels: Array, zero: float) -> Iterator[Generator]:
    """The symmetries X with [levels, X] = omega X, for omega >= 0. Up to `zero` is rounding."""
    energies, spinors = np.linalg.eigh(levels - np.eye(len(levels)) * levels[0, 0])
    steps = np.subtract.outer(energies, energies).ravel()
    order = np.argsort(steps)
    turned = flatten(spinors.conj().T @ symmetries @ spinors)
    for tied in (order[places] for places in clusters(steps[order], zero)):
        rows = _null_rows(np.delete(turned, tied, axis=1), _VANISHING) @ flatten(symmetries)
        if not len(rows) or steps[tied].max() < 0:
            continue
        # The echelon form is real if it can be, and keeps a faint component apart from the others.
        pivots = pivot_columns(rows, len(rows))
        rows = np.linalg.solve(rows[:, pivots], rows)
        rows = np.real_if_close(np.where(np.abs(rows) > _STRAY_ENTRY, rows, 0), _STRAY_IMAGINARY)
        omega = float(steps[tied].mean()) if steps[tied].min() > 0 else 0.0
        for x in rows.reshape(-1, *levels.shape):
            yield Generator(x - x.conj().T, x + x.conj().T, omega)
