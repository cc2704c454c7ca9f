"""Approximate inverses of H+ and H-. Single precision is enough for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from parbdg.arrays import Array, flatten, spread
from parbdg.eigen.problem import Operator
from parbdg.grid import axis as lines
from parbdg.grid.axial.space import AxialSpace
from parbdg.grid.axis import ODD, Axis, LineMap
from parbdg.grid.space import Parity, Space
from parbdg.physics.axial_inverse import AxialInverse, is_affordable
from parbdg.physics.hessian import Hessian
from parbdg.physics.terms.base import LinearTerm

# What the fit cannot tell apart, in units of the level spacing.
_ALLOWANCE = 4.0
# A cloud is corrugated when its kinetic energy is this many times that of an ideal gas.
_CORRUGATED = 3.0
# Modes reach further out than the cloud, so a lattice's fit is weighted by a root of the density.
_POWER = 0.25
# Beyond these lengths an axis's eigenbasis costs more than the iterations that it saves,
_LONGEST_EIGENBASIS, _LONGEST_CORRUGATED_EIGENBASIS = 260, 2100
# and beyond these so do the sparse factors of a 2D grid, which every rank holds.
_MOST_STENCIL_ENTRIES, _MOST_STENCIL_RANKS = 70_000, 4
# An exact inverse needs a shift only to stay finite along the nullspace.
_EXACT_SHIFT = 0.03
# A rough one is shifted by the cloud's level spacing, but by no more than so many lowest levels.
_LARGEST_SHIFT = 5


@dataclass(frozen=True)
class Scales:
    """What a preconditioner knows of the condensate."""

    density: Array
    """The share of the atoms at each point."""
    spacing: float
    """The level spacing of an oscillator with the cloud's kinetic energy."""
    ideal_spacing: float
    """The same for an ideal gas in the harmonic part of the trap."""
    lowest: float
    """About the distance between the lowest levels."""
    flow: float = 0.0
    """The part of `spacing` that comes from the phase."""

    @property
    def corrugated(self) -> bool:
        """Whether a lattice, disorder or a wall shapes the cloud."""
        return self.spacing - self.flow > _CORRUGATED * self.ideal_spacing


def eigenbasis(axis: Axis, parity: int, potentials: Array) -> tuple[Array, Array]:
    """Levels and orbitals of the kinetic term plus each of some potentials along one axis."""
    inner = slice(1, -1) if parity == ODD else slice(None)
    kinetic = axis.kinetic(parity)(np.eye(axis.size), -1)
    matrices = kinetic + potentials[:, None] * np.eye(axis.size)
    levels = np.full((len(potentials), axis.size), np.inf)
    orbitals = np.zeros_like(matrices, dtype=np.float32)
    levels[:, inner], orbitals[:, inner, inner] = np.linalg.eigh(matrices[:, inner, inner])
    return levels, orbitals


def _lower_envelope(space: Space, diagonal: Array) -> tuple[Array, list[Array]]:
    """Each component's least value, and its least values along each axis."""
    lowest = space.minima(diagonal)
    return lowest[0].min(axis=1), lowest


def _mean_field(space: Space, diagonal: Array, scales: Scales) -> tuple[Array, list[Array]]:
    """A harmonic mean over the cloud, which the corners of the box do not dominate."""
    weights = [line**_POWER / np.sum(line**_POWER) for line in space.marginals(scales.density)]
    depth = float(space.team.max(-diagonal.min(initial=0)))
    offset = _ALLOWANCE * scales.spacing + depth
    means = [1 / line - offset for line in space.marginals(1 / (diagonal + offset), weights)]
    return means[0] @ weights[0], means


class _SeparableInverse:
    """The exact inverse for a potential that is a sum over the axes, damped to the true one.

    The sum is the lower envelope of `diagonal`, or in a lattice its mean over the cloud. Its
    inverse is diagonal in the product of the axes' eigenbases. A long axis keeps its plane waves.
    """

    def __init__(self, space: Space, parity: Parity, diagonal: Array, scales: Scales) -> None:
        self.space = space
        dimension, top = space.dimension, space.largest_kinetic_energy
        in_lattice = scales.corrugated and space.team.max(diagonal.max(initial=0)) < top
        if in_lattice:
            mean, potentials = _mean_field(space, diagonal, scales)
        else:
            mean, potentials = _lower_envelope(space, diagonal)
        longest = _LONGEST_CORRUGATED_EIGENBASIS if scales.corrugated else _LONGEST_EIGENBASIS
        self._forward: list[LineMap] = []
        self._backward: list[LineMap] = []
        levels = []
        fit = mean.reshape(-1, *[1] * dimension)
        lines_of_fit = [potential - mean[:, None] for potential in potentials]

        def basis_along(index: int) -> tuple[Array, Array] | None:
            axis = space.axes[index]
            keeps_plane_waves = axis.is_periodic and axis.size > longest
            return (
                None if keeps_plane_waves else eigenbasis(axis, parity[index], lines_of_fit[index])
            )

        bases = space.team.decide_each([partial(basis_along, index) for index in range(dimension)])
        for index, (axis, sign, basis) in enumerate(zip(space.axes, parity, bases, strict=True)):
            if basis is None:
                levels.append(axis.wavenumbers[None] ** 2 / 2)
                self._forward.append(lines.transform(axis, sign, False))
                self._backward.append(lines.transform(axis, sign, True))
                continue
            values, orbitals = basis
            levels.append(values)
            self._forward.append(lines.per_component(orbitals.swapaxes(1, 2), dimension))
            self._backward.append(lines.per_component(orbitals, dimension))
            fit = fit + spread(lines_of_fit[index][:, space.box[index]], index, dimension)
        lowest = sum(values.min(axis=1) for values in levels) + mean
        shift = scales.lowest * _EXACT_SHIFT if dimension == 1 else scales.spacing
        shift = min(shift, _LARGEST_SHIFT * scales.lowest)
        # On a line the fit is exact, so that a negative level must not end up next to zero.
        lift = np.maximum(-lowest, 0) * (2 if dimension == 1 else 1)
        offset = (mean + shift + lift).reshape(-1, *[1] * dimension)
        self._symbol = (1 / (space.spectral_sum(levels) + offset)).astype(np.float32)
        fit, diagonal = np.maximum(fit, 0), np.maximum(diagonal, 0)
        allowance = _ALLOWANCE * scales.spacing
        # Deep in a wall a point no longer feels its neighbours, and is solved for by itself.
        share = np.minimum((fit + allowance) / (diagonal + allowance), 1)
        share /= 1 + np.maximum(diagonal - fit, 0) / top
        self._damping = np.sqrt(share).astype(np.float32)
        pointwise = np.where(space.inside(parity), (1 - share) / (diagonal + top), 0)
        self._pointwise = pointwise.astype(np.float32)

    def __call__(self, block: Array) -> Array:
        given = block.reshape(len(block), *self._damping.shape).astype(np.float32)
        fields = given * self._damping
        fields = self.space.forward(self._forward, fields)
        fields *= self._symbol
        fields = self.space.backward(self._backward, fields)
        fields *= self._damping
        given *= self._pointwise
        fields += given
        return flatten(fields)


def takes_stencil(
    shape: tuple[int, ...], width: int, ranks: int, corrugated: bool, brief: bool = False
) -> bool:
    """Whether a sector of this shape and this many components is preconditioned by sparse LU."""
    if len(shape) == 1:
        # No constant spinor basis separates the components of a texture.
        return shape[0] > _LONGEST_EIGENBASIS or (width > 1 and not brief)
    small = prod(shape) * width**2 <= _MOST_STENCIL_ENTRIES and ranks <= _MOST_STENCIL_RANKS
    return len(shape) == 2 and corrugated and small and not brief


def approximate_inverse(
    space: Space,
    parity: Parity,
    matrix: Array,
    scales: Scales,
    brief: bool = False,
    linear: Sequence[tuple[LinearTerm, Array]] = (),
) -> Operator:
    """Of the kinetic term plus a symmetric matrix at every point.

    One that is `brief` serves a few vectors only, which do not repay a factorisation. The stencil
    of a line also takes in further `linear` terms, each with its forms.
    """
    shape, ranks = tuple(axis.size for axis in space.axes), prod(space.pencils.cuts)
    if isinstance(space, AxialSpace):
        if not brief and is_affordable(space, len(matrix)):
            shift = _EXACT_SHIFT * scales.lowest
            density = scales.density if scales.corrugated else None
            with space.team.together():
                return AxialInverse(space, parity, matrix, density, shift, linear)
    elif takes_stencil(shape, len(matrix), ranks, scales.corrugated, brief):
        from parbdg.physics.stencil import StencilInverse

        shift = _EXACT_SHIFT * scales.lowest
        on_line = linear if space.dimension == 1 else ()
        return StencilInverse(space, parity, matrix, scales.density, shift, on_line)
    if len(matrix) == 1:
        return _SeparableInverse(space, parity, matrix[0], scales)
    return _SpinorInverse(space, parity, matrix, scales)


def inverse_of(hessian: Hessian, parity: Parity, scales: Scales, brief: bool = False) -> Operator:
    """Unequal masses are scaled away: T / m + U = (T + m U) / m."""

    def with_unit_masses(own: Hessian) -> Operator:
        linear = own.beside_kinetic
        return approximate_inverse(own.space, parity, own.matrix, scales, brief, linear)

    values, vectors = np.linalg.eigh(hessian.mobility)
    if np.allclose(values, 1):
        return with_unit_masses(hessian)
    root = vectors / np.sqrt(values) @ vectors.T
    inverse = with_unit_masses(hessian.in_basis(root))

    def scaled(block: Array) -> Array:
        return flatten(root @ block.reshape(len(block), len(root), block.shape[1] // len(root)))

    return lambda block: scaled(inverse(scaled(block)))


class _SpinorInverse:
    """The separable inverse, in the spinor basis that diagonalises the mean matrix.

    That keeps the stiff density direction apart from the soft spin directions.
    """

    def __init__(self, space: Space, parity: Parity, matrix: Array, scales: Scales) -> None:
        mean = space.team.sum(flatten(matrix, 2) @ scales.density.ravel())
        spinors = space.team.decide(lambda: np.linalg.eigh(mean)[1])
        diagonal = np.tensordot(np.einsum("ia,ja->aij", spinors, spinors), matrix, 2)
        self._inverse = _SeparableInverse(space, parity, diagonal, scales)
        self._spinors = spinors.astype(np.float32)

    def __call__(self, block: Array) -> Array:
        width = len(self._spinors)
        shape = (len(block), width, block.shape[1] // width)
        turned = self._spinors.T @ block.reshape(shape).astype(np.float32)
        return flatten(self._spinors @ self._inverse(flatten(turned)).reshape(shape))
