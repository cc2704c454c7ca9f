"""What kind of mode a mode is: parity, branch and angular momentum. They also fix its basis.

A *pair* holds u and v, with the shape (2, width, *box), or u alone where v = 0.
"""

from functools import partial
from math import prod

import numpy as np

from parbdg.arrays import Array, as_complex, flatten, mix, on_parts, row_dots
from parbdg.bdg.modes import SectorModes, metric
from parbdg.bdg.symmetry.basis import common_eigenvectors
from parbdg.bdg.symmetry.branches import branch_directions, branch_weights
from parbdg.bdg.symmetry.circulation import (
    apply_l_z,
    circulation,
    own_l_z,
    relative_l_z,
    signed_momenta,
    whole_windings,
)
from parbdg.grid.axial.space import AxialSpace
from parbdg.grid.generic import generic_field
from parbdg.parallel.team import Team, complex_sum
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State, resolved_on
from parbdg.states.motions import Motions

NO_ANGULAR_MOMENTUM = -1
# Labels that differ by less are equal but for the error of the grid.
_DISTINCT_LABELS = 1e-3
# Up to this many points, labels take no time worth saving.
_SMALL_GRID = 1 << 19
# As an amplitude at the rim of k-space. The error of a label is about its square.
_NEGLIGIBLE_TAIL = 3e-6
# A mode has a parity if it overlaps its mirror image by this much. Less is a blend of both.
_SHARP_PARITY = 0.99
# How far from a whole number the angular momentum that follows from the mean of L^2 may lie.
_NEARLY_WHOLE = 0.2
# A blend of other angular momenta of the same parity spreads L^2 by about 4 l, and a wave that
# fills the box by more. Half of that is allowed, or this much, which a coarse grid may cause.
_COARSE_SPREAD = 5.0
# A repair may turn the basis again, but rarely twice.
_ATTEMPTS_AT_A_STANDARD_BASIS = 3


def label_grid(problem: Discretisation, state: State) -> State:
    """The state on the coarsest grid that holds all of it. Labels are far cheaper there."""
    points = prod(axis.points if axis.is_periodic else axis.size for axis in state.space.axes)
    return resolved_on(problem, state, _NEGLIGIBLE_TAIL) if points > _SMALL_GRID else state


class LabelledState:
    """What labels need of the state, on the grid where they are worked out."""

    def __init__(self, problem: Discretisation, state: State, motions: Motions) -> None:
        # Only angular momenta take derivatives, which repay the way to a coarser grid.
        if motions.planes or state.is_complex:
            state = label_grid(problem, state)
        self.space = state.space
        self.psi = as_complex(state.vector, len(state.mu))
        self.directions = branch_directions(problem.model.gas, state)
        self.mirrors = [axis for axis in motions.mirrors if not self.space.folded[axis]]
        """Those that no sector's parity tells."""
        self.planes = motions.planes
        self.windings = whole_windings(state) if (0, 1) in motions.broken else None
        """Of each component, if a rotation about z changes only their phases."""
        self.circulation = circulation(problem, state)
        if isinstance(self.space, AxialSpace) and not self.space.azimuth.folded:
            # Its fields lack the windings already.
            self.windings = self.circulation = np.zeros(len(state.mu))


class Labeller:
    """For the modes of one sector. Each block of pairs is on the grid of `state`."""

    def __init__(self, modes: SectorModes, state: LabelledState) -> None:
        self.state = state
        self.space = state.space
        self.team = state.space.team
        self.parity = modes.sector.parity
        self._directions = [mix(modes.basis.T, direction) for direction in state.directions]

    def parities(self, pairs: Array) -> Array:
        """Shape (modes, axes): +1 or -1, and 0 where a mode has no parity."""
        parities = np.tile(self.space.mirror_signs(self.parity), (len(pairs), 1))
        for axis in self.state.mirrors:
            products = [row_dots(pairs, self._mirrored(pairs, axis)), row_dots(pairs, pairs)]
            overlaps, norms = self.team.agreed_sum(np.real(products))
            is_sharp = np.abs(overlaps) > _SHARP_PARITY * norms
            parities[:, axis] = np.where(is_sharp, np.sign(overlaps), 0)
        return parities

    def branch_weights(self, pairs: Array, krein: int) -> Array:
        """Shape (modes, 3): the density, spin and quadrupolar shares of each mode's norm."""
        parts = [pairs, *(self._along(direction, pairs) for direction in self._directions)]
        squares = [np.vecdot(flatten(part, 2), flatten(part, 2)).real for part in parts]
        norms = self.team.agreed_sum(squares) @ metric(krein, pairs.shape[1])
        return branch_weights(norms[1:] / norms[0])

    def angular_momenta(self, pairs: Array, krein: int, parities: Array) -> tuple[Array, Array]:
        """The `angular_momentum` and the `l_z` of each mode, both relative to the state's.

        The first is l in a spherical trap, and |m| about the axis of a round one. The second has a
        sign, and is NaN unless the state circulates.
        """
        space, state = self.space, self.state
        whole = np.full(len(pairs), NO_ANGULAR_MOMENTUM)
        signed = np.full(len(pairs), np.nan)
        if state.windings is not None or state.circulation is not None:
            absolute = apply_l_z(space, pairs, self.parity)
        if state.circulation is not None:
            turned = absolute - own_l_z(space, pairs, state.circulation)
            signed = signed_momenta(space, pairs, turned)
        if state.windings is not None:
            turned = absolute - own_l_z(space, pairs, state.windings)
            flipped = space.moved_parity(self.parity, (0, 1))
            squared = relative_l_z(space, turned, flipped, state.windings)
            whole = _whole_momenta(self.team, pairs, squared, parities[:, :2])
        elif state.planes:
            # Around a state that does not wind, u and v have the same one. The larger shows it.
            amplitudes = pairs[:, 1] if krein < 0 else pairs[:, 0]
            squared = self._squared_momentum(amplitudes)
            turning_axes = np.unique(state.planes)
            whole = _whole_momenta(self.team, amplitudes, squared, parities[:, turning_axes])
        return whole, signed

    def standard_rotation(self, pairs: Array, krein: int) -> Array:
        """The combinations of a multiplet, as rows, that have sharp labels and in their order."""
        state, signs = self.state, metric(krein, pairs.shape[1])

        def gram(left: Array, right: Array) -> Array:
            by_side = [
                sign * (flatten(left[:, side]).conj() @ flatten(right[:, side]).T)
                for side, sign in enumerate(signs)
            ]
            return complex_sum(self.team, sum(by_side))

        def squared(operated: list[Array]) -> Array:
            return sum((gram(part, part) for part in operated), np.zeros((len(pairs),) * 2))

        matrices = [-gram(pairs, self._mirrored(pairs, axis)) for axis in state.mirrors]
        if state.windings is None:
            matrices.append(gram(pairs, self._squared_momentum(pairs)))
        else:
            matrices.append(squared([relative_l_z(self.space, pairs, self.parity, state.windings)]))
        if state.circulation is not None:
            turned = relative_l_z(self.space, pairs, self.parity, state.circulation)
            matrices.append(-gram(pairs, turned))
        density, *spin = (self._along(direction, pairs) for direction in self._directions)
        matrices += [-squared([density]), -squared(spin)]
        matrices.append(gram(pairs, pairs * generic_field(self.space, pairs.shape[2])))
        return self.team.decide(partial(common_eigenvectors, matrices, _DISTINCT_LABELS)).T

    def _mirrored(self, fields: Array, axis: int) -> Array:
        return on_parts(partial(self.space.mirror, axis=axis), fields)

    def _along(self, direction: Array, pairs: Array) -> Array:
        """The parts of u along a direction among the components, and of v along its conjugate."""
        parts = np.empty((*pairs.shape[:2], *self.space.shape), np.result_type(direction, pairs))
        for side, spinor in enumerate((direction.conj(), direction)[: pairs.shape[1]]):
            np.einsum("c...,kc...->k...", spinor, pairs[:, side], out=parts[:, side])
        return parts

    def _squared_momentum(self, fields: Array) -> Array:
        """L^2 of them, or its part in the planes of symmetry."""
        space, planes = self.space, self.state.planes
        if isinstance(space, AxialSpace):
            return on_parts(partial(space.squared_momentum, self.parity, len(planes) > 1), fields)
        squared = np.zeros_like(fields)
        for (a, b), turned in zip(planes, self._rotated(fields), strict=True):
            flipped = space.moved_parity(self.parity, (a, b))
            squared -= on_parts(partial(space.rotation, plane=(a, b), parity=flipped), turned)
        return squared

    def _rotated(self, fields: Array) -> list[Array]:
        """x d/dy - y d/dx of them, in each plane of symmetry."""
        planes, x = self.state.planes, self.space.odd_coordinates
        slopes = {
            axis: on_parts(partial(self.space.derivative, axis=axis, parity=self.parity), fields)
            for axis in sorted({axis for plane in planes for axis in plane})
        }
        return [x[a] * slopes[b] - x[b] * slopes[a] for a, b in planes]


def _whole_momenta(team: Team, modes: Array, squared: Array, parities: Array) -> Array:
    """l or |m| of each mode that has one. `squared` is L^2 applied to them."""
    products = [row_dots(modes, modes), row_dots(modes, squared), row_dots(squared, squared)]
    norms, firsts, seconds = team.agreed_sum(np.real(products))
    return np.array(list(map(_whole_momentum, firsts / norms, seconds / norms, parities)))


def _whole_momentum(first: float, second: float, parity: Array) -> int:
    """From a mode's means of L^2 and of L^4.

    `parity` is the mode's along the axes that turn: three for l, and two for m.
    """
    spherical = len(parity) == 3
    mean = max(first, 0)
    value = np.sqrt(mean + 0.25) - 0.5 if spherical else np.sqrt(mean)
    whole = round(value)
    exact = whole * (whole + 1) if spherical else whole**2
    variance = second - 2 * exact * mean + exact**2
    is_whole = abs(value - whole) < _NEARLY_WHOLE
    is_sharp = variance < max(2 * whole, _COARSE_SPREAD) ** 2
    fits_parity = np.prod(parity) in (0, (-1) ** whole)
    return whole if is_whole and is_sharp and fits_parity else NO_ANGULAR_MOMENTUM


def standardise(modes: SectorModes, state: LabelledState) -> None:
    """Give each multiplet a basis, and each mode a phase, that do not depend on rounding."""
    labeller, space = Labeller(modes, state), state.space
    generic = generic_field(space, modes.basis.shape[1]).ravel()
    for _ in range(_ATTEMPTS_AT_A_STANDARD_BASIS):
        for numbers in modes.multiplets():
            if len(numbers) > 1:
                pairs = modes.pairs_on(space, numbers)
                krein = modes.eigenvalues[numbers[0]].krein
                modes.mix(numbers, labeller.standard_rotation(pairs, krein))
        for numbers in modes.batches(np.arange(len(modes.eigenvalues))):
            by_side = flatten(modes.pairs_on(space, numbers), 2) @ generic
            overlaps = complex_sum(space.team, by_side.sum(axis=1)).tolist()
            for number, overlap in zip(numbers, overlaps, strict=True):
                modes.scale(number, overlap.conjugate() / abs(overlap) if overlap else 1.0)
        if not modes.repair():
            return
