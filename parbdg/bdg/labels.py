"""What kind of mode a mode is: parity, branch and angular momentum."""

from functools import partial

import numpy as np

from parbdg.arrays import Array, clusters, flatten, mix, row_dots
from parbdg.bdg.basis import common_eigenvectors, generic_field, standard_signs
from parbdg.bdg.level import SectorWork
from parbdg.bdg.motions import move
from parbdg.bdg.progress import same_frequency
from parbdg.eigen.blocks import combine, grams

NO_ANGULAR_MOMENTUM = -1
# Labels that differ by less are equal but for the error of the grid.
_DISTINCT_LABELS = 1e-3


class Labeller:
    """Labels the modes of one sector. Blocks are pairs (f, g) with f . g = 1."""

    def __init__(self, work: SectorWork) -> None:
        self.work, self.space, self.team = work, work.space, work.space.team
        level = work.level
        self.motions, state = level.motions, level.ground.state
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

    def _fields(self, block: Array) -> Array:
        return block.reshape(len(block), *self.work.field_shape)

    def _along(self, direction: Array, block: Array) -> Array:
        return flatten(np.einsum("kc...,c...->k...", self._fields(block), direction))

    def _turned(self, block: Array, plane: tuple[int, ...]) -> Array:
        return flatten(move(self.space, self._fields(block), plane, self.work.sector.parity))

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
        turned = sum(row_dots(part, part) for part in (self._turned(f, plane) for plane in planes))
        squares, norms = self.team.agreed_sum([turned, row_dots(f, f)])
        value = (
            np.sqrt(squares / norms + 0.25) - 0.5 if len(planes) == 3 else np.sqrt(squares / norms)
        )
        return np.where(
            np.abs(value - np.rint(value)) < 0.2, np.rint(value), NO_ANGULAR_MOMENTUM
        ).astype(int)

    def _label_matrices(self, f: Array, g: Array) -> list[Array]:
        def gram(left: Array, right: Array) -> Array:
            return grams(self.team, (left, right))[0]

        zero = np.zeros((len(f), len(f)))
        matrices = [-gram(self._along(self._density, f), self._along(self._density, g))]
        matrices.append(
            -sum((gram(self._along(d, f), self._along(d, g)) for d in self._spin or []), zero)
        )
        matrices = [-gram(self._mirrored(f, axis), g) for axis in self._unfolded_mirrors()] + [
            sum((gram(self._turned(f, p), self._turned(g, p)) for p in self.motions.planes), zero),
            *matrices,
        ]
        return [*matrices, gram(f * generic_field(self.space, self.work.field_shape[0]).ravel(), g)]

    def standardise(self) -> bool:
        """Fix the signs, and the basis inside each multiplet. Says whether residuals allow it."""
        solver, width = self.work.solver, self.work.field_shape[0]
        blocks = (solver.f, solver.g)[: solver.deflation.sides]
        order = np.argsort(solver.omega, kind="stable")
        omega = solver.omega[order]
        for positions in clusters(omega, same_frequency(omega, solver.tolerance)):
            if len(positions) == 1:
                continue
            rows = order[positions]
            copies = [block[rows] for block in blocks]
            matrices = self._label_matrices(copies[0], copies[-1])
            rotation = self.team.decide(partial(common_eigenvectors, matrices, _DISTINCT_LABELS)).T
            rows = np.sort(rows)
            for block, copy in zip(blocks, copies, strict=True):
                combine(self.team, rotation, copy, copy)
                block[rows] = copy
            solver.omega[rows] = omega[positions]
            for row in rows:
                solver.measure(slice(row, row + 1))
        for sides in (blocks, self.work.nullspace.soft):
            signs = standard_signs(self.space, sides[0], width)
            for block in sides:
                block *= signs
        return bool(np.all(solver.residual <= solver.tolerance))
