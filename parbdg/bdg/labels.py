"""What kind of mode a mode is: parity, branch and angular momentum."""

from collections.abc import Sequence
from functools import partial
from math import prod

import numpy as np

from parbdg.arrays import Array, clusters, flatten, mix, row_dots
from parbdg.bdg.basis import common_eigenvectors, standard_signs
from parbdg.bdg.progress import same_frequency
from parbdg.bdg.real_work import SectorWork
from parbdg.eigen.blocks import combine, grams
from parbdg.grid.generic import generic_field
from parbdg.physics.problem import Discretisation
from parbdg.states.energy import State, resolved_on

NO_ANGULAR_MOMENTUM = -1
# Labels that differ by less are equal but for the error of the grid.
_DISTINCT_LABELS = 1e-3
# Up to this many points, labels take no time worth saving.
_SMALL_GRID = 1 << 19
# As an amplitude at the rim of k-space. The error of a label is about its square.
_NEGLIGIBLE_TAIL = 3e-6


def momentum_label(values: Array) -> Array:
    whole = np.rint(values)
    return np.where(np.abs(values - whole) < 0.2, whole, NO_ANGULAR_MOMENTUM).astype(int)


def label_grid(problem: Discretisation, state: State) -> State:
    """The state on the coarsest level that holds all of it. Labels are far cheaper there."""
    large = prod(problem.finest) > _SMALL_GRID
    return resolved_on(problem, state, _NEGLIGIBLE_TAIL) if large else state


class Labeller:
    """Labels the modes of one sector on the grid of `state`. Blocks are pairs with f . g = 1."""

    def __init__(self, work: SectorWork, state: State) -> None:
        self.work, self.space, self.team = work, state.space, state.space.team
        level, self.state = work.level, state
        self.motions, self._restricted = level.motions, dict[int, list[Array]]()
        # Where the cloud ends, the local spinor is rounding noise: fall back on the mean one.
        phi = state.phi
        mean = self.team.agreed_sum(flatten(state.vector) @ state.density_weights.ravel())
        floor = 1e-7 * self.team.max(np.abs(phi).max(initial=0)) / np.linalg.norm(mean)
        spinor = phi + (floor * mean).reshape(-1, *[1] * self.space.dimension)
        spinor /= np.sqrt(np.sum(spinor**2, axis=0))
        into_channel = work.sector.channel.basis.T
        self._density = mix(into_channel, spinor)
        turns = level.problem.model.gas.spin_directions(spinor)
        self._spin = turns and [
            mix(into_channel, turn - spinor * np.sum(spinor * turn, axis=0)) for turn in turns
        ]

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
        directions = [self._density, *(self._spin or [])]
        shares = self.team.agreed_sum(
            [row_dots(self._along(d, f), self._along(d, g)) for d in directions]
        )
        spin = shares[1:].sum(axis=0) if self._spin else 1 - shares[0]
        return np.column_stack([shares[0], spin, 1 - shares[0] - spin])

    def parities(self, f: Array, g: Array) -> Array:
        """+1 or -1 along each axis, and 0 where a mode has no parity."""
        parities = np.tile(self.work.sector.parity, (len(f), 1))
        for axis in self._unfolded_mirrors():
            mean = self.team.agreed_sum(row_dots(self._mirrored(f, axis), g))
            parities[:, axis] = np.where(np.abs(mean) > 0.99, np.sign(mean), 0)
        return parities

    def angular_momenta(self, f: Array) -> Array:
        """l in a spherical trap, |m| about the axis of a round one."""
        planes = self.motions.planes
        if len(planes) not in (1, 3):
            return np.full(len(f), NO_ANGULAR_MOMENTUM)
        turned = sum(row_dots(part, part) for part in self._turned(f))
        squares, norms = self.team.agreed_sum([turned, row_dots(f, f)])
        value = (
            np.sqrt(squares / norms + 0.25) - 0.5 if len(planes) == 3 else np.sqrt(squares / norms)
        )
        return momentum_label(value)

    def _label_matrices(self, f: Array, g: Array) -> list[Array]:
        def gram(left: Array, right: Array) -> Array:
            return grams(self.team, (left, right))[0]

        zero = np.zeros((len(f), len(f)))
        matrices = [-gram(self._along(self._density, f), self._along(self._density, g))]
        matrices.append(
            -sum((gram(self._along(d, f), self._along(d, g)) for d in self._spin or []), zero)
        )
        matrices = [-gram(self._mirrored(f, axis), g) for axis in self._unfolded_mirrors()] + [
            sum(map(gram, self._turned(f), self._turned(g)), zero),
            *matrices,
        ]
        return matrices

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
