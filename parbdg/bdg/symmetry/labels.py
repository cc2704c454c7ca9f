"""What kind of mode a mode is: parity, branch and angular momentum."""

from collections.abc import Sequence
from functools import partial
from math import prod

import numpy as np

from parbdg.arrays import Array, clusters, flatten, mix, row_dots
from parbdg.bdg.progress import same_frequency
from parbdg.bdg.real_work import SectorWork
from parbdg.bdg.symmetry.basis import common_eigenvectors, standard_signs
from parbdg.bdg.symmetry.branches import branch_weights
from parbdg.eigen.blocks import combine, grams
from parbdg.grid.generic import generic_field
from parbdg.parallel.team import Team
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State, resolved_on
from parbdg.states.motions import moved_parity

NO_ANGULAR_MOMENTUM = -1
# Labels that differ by less are equal but for the error of the grid.
_DISTINCT_LABELS = 1e-3
# Up to this many points, labels take no time worth saving.
_SMALL_GRID = 1 << 19
# As an amplitude at the rim of k-space. The error of a label is about its square.
_NEGLIGIBLE_TAIL = 3e-6
# How far from a whole number the angular momentum that follows from the mean of L^2 may lie.
_NEARLY_WHOLE = 0.2
# A blend of other angular momenta of the same parity spreads L^2 by about 4 l, and a wave that
# fills the box by more. Half of that is allowed, or this much, which a coarse grid may cause.
_COARSE_SPREAD = 5.0


def momentum_label(team: Team, mode: Array, squared: Array, parity: Array) -> int:
    """l or |m|, if the mode has one. `squared` is L^2 applied to it.

    `parity` is the mode's along the axes that turn: three for l, and two for m.
    """
    spherical = len(parity) == 3
    products = [np.vdot(mode, mode), np.vdot(mode, squared), np.vdot(squared, squared)]
    norm, first, second = team.agreed_sum(np.real(products))
    mean = max(first / norm, 0)
    value = np.sqrt(mean + 0.25) - 0.5 if spherical else np.sqrt(mean)
    whole = round(value)
    exact = whole * (whole + 1) if spherical else whole**2
    variance = second / norm - 2 * exact * mean + exact**2
    is_whole = abs(value - whole) < _NEARLY_WHOLE
    is_sharp = variance < max(2 * whole, _COARSE_SPREAD) ** 2
    fits_parity = np.prod(parity) in (0, (-1) ** whole)
    return whole if is_whole and is_sharp and fits_parity else NO_ANGULAR_MOMENTUM


def label_grid(problem: Discretisation, state: State) -> State:
    """The state on the coarsest level that holds all of it. Labels are far cheaper there."""
    large = prod(problem.finest) > _SMALL_GRID
    return resolved_on(problem, state, _NEGLIGIBLE_TAIL) if large else state


class Labeller:
    """Labels the modes of one sector on the grid of `state`. Blocks are pairs with f . g = 1."""

    def __init__(self, work: SectorWork, state: State, directions: list[Array]) -> None:
        """`directions` are the state's `branch_directions`."""
        self.work, self.space, self.team = work, state.space, state.space.team
        self.motions, self._restricted = work.level.motions, dict[int, list[Array]]()
        self._directions = [mix(work.sector.channel.basis.T, d) for d in directions]

    def pair(self, row: int, *blocks: Array) -> list[Array]:
        """The f and g of a row on this grid."""
        if self.space is self.work.space:
            return list(blocks)
        if row not in self._restricted:
            self._restricted[row] = [
                flatten(self.space.receive(self.work.piece(b))) for b in blocks
            ]
        return self._restricted[row]

    def _fields(self, block: Array) -> Array:
        return block.reshape(len(block), self.work.field_shape[0], *self.space.shape)

    def _along(self, direction: Array, block: Array) -> Array:
        return flatten(np.einsum("kc...,c...->k...", self._fields(block), direction))

    def _turned(self, block: Array) -> list[Array]:
        """In each plane of symmetry."""
        fields, parity, x = self._fields(block), self.work.sector.parity, self.space.odd_coordinates
        axes = sorted({axis for plane in self.motions.planes for axis in plane})
        slopes = {axis: self.space.derivative(fields, axis, parity) for axis in axes}
        return [flatten(x[a] * slopes[b] - x[b] * slopes[a]) for a, b in self.motions.planes]

    def _mirrored(self, block: Array, axis: int) -> Array:
        return flatten(self.space.mirror(self._fields(block), axis))

    def _unfolded_mirrors(self) -> list[int]:
        return [axis for axis in self.motions.mirrors if not self.space.folded[axis]]

    def branch_weights(self, f: Array, g: Array) -> Array:
        """The density, spin and quadrupolar shares of each mode's norm."""
        shares = [row_dots(self._along(d, f), self._along(d, g)) for d in self._directions]
        return branch_weights(self.team.agreed_sum(shares))

    def parities(self, f: Array, g: Array) -> Array:
        """+1 or -1 along each axis, and 0 where a mode has no parity."""
        parities = np.tile(self.work.sector.parity, (len(f), 1))
        for axis in self._unfolded_mirrors():
            mean = self.team.agreed_sum(row_dots(self._mirrored(f, axis), g))
            parities[:, axis] = np.where(np.abs(mean) > 0.99, np.sign(mean), 0)
        return parities

    def angular_momentum(self, f: Array, parities: Array) -> int:
        """Of one mode: l in a spherical trap, |m| about the axis of a round one."""
        planes, parity = self.motions.planes, self.work.sector.parity
        if len(planes) not in (1, 3):
            return NO_ANGULAR_MOMENTUM
        squared = np.zeros_like(self._fields(f))
        for (a, b), turned in zip(planes, self._turned(f), strict=True):
            flipped = moved_parity(parity, (a, b))
            squared -= self.space.rotation(self._fields(turned), (a, b), flipped)
        return momentum_label(self.team, f, squared, parities[np.unique(planes)])

    def _label_matrices(self, f: Array, g: Array) -> list[Array]:
        def gram(left: Array, right: Array) -> Array:
            return grams(self.team, (left, right))[0]

        zero = np.zeros((len(f), len(f)))
        density, *spin = (-gram(self._along(d, f), self._along(d, g)) for d in self._directions)
        return [
            *(-gram(self._mirrored(f, axis), g) for axis in self._unfolded_mirrors()),
            sum(map(gram, self._turned(f), self._turned(g)), zero),
            density,
            sum(spin, zero),
        ]

    def _standard_rotation(self, rows: Array, blocks: Sequence[Array]) -> Array:
        pairs = [self.pair(row, *(block[row : row + 1] for block in blocks)) for row in rows]
        matrices = self._label_matrices(
            *(np.vstack([pair[side] for pair in pairs]) for side in (0, -1))
        )
        generic = generic_field(self.work.space, self.work.field_shape[0]).ravel()
        weighted = (blocks[0][row] * generic for row in rows)
        matrices.append(
            self.team.sum(np.array([[f @ blocks[-1][row] for row in rows] for f in weighted]))
        )
        return self.team.decide(partial(common_eigenvectors, matrices, _DISTINCT_LABELS)).T

    def _turn(self, rows: Array, rotation: Array, omega: Array) -> None:
        """Mix these ascending rows of the locked pairs."""
        solver = self.work.solver
        for block in (solver.f, solver.g)[: solver.deflation.sides]:
            combine(self.team, rotation, block, block, rows)
        if self._restricted:
            sides = zip(*(self._restricted[row] for row in rows), strict=True)
            turned = [np.tensordot(rotation, side, 1) for side in sides]
            self._restricted |= {row: [side[i] for side in turned] for i, row in enumerate(rows)}
        bounds = np.abs(rotation) @ solver.residual[rows] + np.ptp(omega)
        solver.omega[rows], solver.residual[rows] = omega, bounds
        # On a large grid a bound will do, if it is good enough.
        for row in rows[(bounds > solver.tolerance) | (not self._restricted)]:
            solver.measure(slice(row, row + 1))

    def standardise(self) -> bool:
        """Fix the signs, and the basis inside each multiplet. Says whether residuals allow it."""
        solver, width = self.work.solver, self.work.field_shape[0]
        blocks, self._restricted = (solver.f, solver.g)[: solver.deflation.sides], {}
        order = np.argsort(solver.omega, kind="stable")
        omega = solver.omega[order]
        for positions in clusters(omega, same_frequency(omega, solver.tolerance)):
            if len(positions) > 1:
                rows = np.sort(order[positions])
                self._turn(rows, self._standard_rotation(rows, blocks), omega[positions])
        for sides, known in ((blocks, self._restricted), (self.work.nullspace.soft, {})):
            for row in np.flatnonzero(standard_signs(self.work.space, sides[0], width) < 0):
                for vector in (*(block[row] for block in sides), *known.get(int(row), ())):
                    vector *= -1
        sound = bool(np.all(solver.residual <= solver.tolerance))
        if not sound or self.work.shift:
            self._restricted = {}
        return sound
