"""A matrix-free Hessian: derivatives, a small symmetric matrix at every point, and convolutions."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from parbdg.arrays import Array, flatten, mix
from parbdg.eigen.problem import Operator
from parbdg.grid.axis import EVEN
from parbdg.grid.space import Parity, Space
from parbdg.physics.terms.base import DensityTerm, LinearTerm

# Interactions are weak at half the box, so a correction does not miss this share of the pairs.
_FAR_PAIRS = 0.03


def in_basis(matrix: Array, basis: Array) -> Array:
    """A pointwise matrix between the spinors that are the columns of `basis`."""
    if np.array_equal(basis, np.eye(len(matrix))):
        return matrix
    return np.tensordot(np.einsum("ia,jb->abij", basis, basis), matrix, 2)


def _compact_axes(space: Space, fields: Array) -> tuple[bool, ...]:
    """For each axis, whether few pairs of places in a cloud are half the box apart, or more."""
    amplitude = np.sqrt(np.sum(fields**2, axis=(0, 1)))
    compact = []
    for line, axis in zip(space.marginals(amplitude * space.weights), space.axes, strict=True):
        if not axis.is_periodic:
            compact.append(False)
            continue
        stored, factors = axis.unfolding(EVEN)
        whole = line[stored] * factors**2
        pairs = np.correlate(whole, whole, "full")
        distances = np.abs(np.arange(1 - axis.points, axis.points))
        compact.append(bool(pairs[distances >= axis.points // 2].sum() <= _FAR_PAIRS * pairs.sum()))
    return tuple(compact)


def _times(matrix: Array, fields: Array) -> Array:
    """At every point, for fields of shape (rows, components, *box)."""
    if len(matrix) == 1:
        return matrix[0] * fields
    return np.einsum("ij...,rj...->ri...", matrix, fields)


@dataclass(frozen=True)
class Hessian:
    space: Space
    matrix: Array
    linear: list[tuple[LinearTerm, Array]]
    """Each with its forms between this Hessian's components."""
    distant: list[tuple[DensityTerm, Array, Array]]
    """Each with its densities, and its forms applied to the state."""
    mirrored: list[tuple[int, Array]] = field(default_factory=list)
    """Of packed fields only: an axis, and a further matrix for the mirror image along it."""

    @property
    def mobility(self) -> Array:
        """The matrix of inverse masses."""
        _, forms = self.linear[self._laplacian]
        return forms[0]

    @property
    def _laplacian(self) -> int:
        """Its place among the linear terms. Further parts of the kinetic energy come after it."""
        return [term.name for term, _ in self.linear].index("kinetic")

    @property
    def beside_kinetic(self) -> list[tuple[LinearTerm, Array]]:
        """The linear terms without the Laplacian."""
        return self.linear[: self._laplacian] + self.linear[self._laplacian + 1 :]

    def structure(self) -> Array:
        """Matrices that couple two spinors, and differ between H+ and H-, just where these do."""
        matrices = [flatten(self.matrix, 2)]
        matrices += [
            np.moveaxis(forms, 0, 2) * self.space.largest_kinetic_energy for _, forms in self.linear
        ]
        return np.concatenate(matrices, axis=2)

    def reach(self, basis: Array) -> Array:
        """How strongly the convolutions touch each column of a basis."""
        sizes = [np.abs(flatten(mix(basis.T, turned, axis=1), 2)) for _, _, turned in self.distant]
        return np.max(
            [np.zeros(len(basis)), *(size.max(axis=(0, 2), initial=0) for size in sizes)], axis=0
        )

    def in_basis(self, basis: Array) -> "Hessian":
        return Hessian(
            self.space,
            in_basis(self.matrix, basis),
            [(term, basis.T @ forms @ basis) for term, forms in self.linear],
            [(term, n, mix(basis.T, turned, axis=1)) for term, n, turned in self.distant],
            [(axis, in_basis(matrix, basis)) for axis, matrix in self.mirrored],
        )

    def moved(self, space: Space, move: Callable[[Array], Array]) -> "Hessian":
        """With every field changed, as to another space."""
        distant = [(term, move(n), move(turned)) for term, n, turned in self.distant]
        mirrored = [(axis, move(matrix)) for axis, matrix in self.mirrored]
        return Hessian(space, move(self.matrix), self.linear, distant, mirrored)

    def rough(self) -> "Hessian":
        """Good enough for corrections: in single precision, and with little padding."""
        single = self.moved(self.space, lambda values: values.astype(np.float32))
        linear = [(term, forms.astype(np.float32)) for term, forms in self.linear]
        distant = [
            (term.cut_off(_compact_axes(self.space, turned)), n, turned)
            for term, n, turned in single.distant
        ]
        return replace(single, linear=linear, distant=distant)

    def apply(self, fields: Array, parity: Parity) -> Array:
        """To fields of shape (rows, components, *box)."""
        result = _times(self.matrix, fields)
        for axis, matrix in self.mirrored:
            result += _times(matrix, self.space.mirror(fields, axis))
        for linear, forms in self.linear:
            result += linear.apply(self.space, forms, fields, parity)
        for term, n, turned in self.distant:
            change = np.einsum("ac...,rc...->ar...", turned, 2 * fields)
            result += np.einsum(
                "ac...,ar...->rc...", turned, term.response(self.space, n, change, parity)
            )
        return result

    def operator(self, parity: Parity) -> Operator:
        """On blocks of flattened fields of one parity."""

        def apply(block: Array) -> Array:
            self.space.team.profile.counts["applications"] += len(block)
            return flatten(self.apply(block.reshape(len(block), *self.matrix.shape[1:]), parity))

        return apply
