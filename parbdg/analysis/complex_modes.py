"""The modes of a complex or unstable state as u and v, with their labels."""

from functools import partial
from typing import Any

import numpy as np

from parbdg.analysis.circulation import (
    apply_l_z,
    circulation,
    on_parts,
    relative_l_z,
    signed_momentum,
)
from parbdg.analysis.entry import Entry, moments
from parbdg.analysis.roughness import Roughness
from parbdg.arrays import Array, as_complex, as_rows, clusters, flatten, mix, row_dots
from parbdg.bdg.complex_work import ComplexWork
from parbdg.bdg.progress import same_frequency
from parbdg.bdg.symmetry.basis import common_eigenvectors
from parbdg.bdg.symmetry.branches import branch_directions, branch_weights
from parbdg.bdg.symmetry.labels import NO_ANGULAR_MOMENTUM, momentum_label
from parbdg.grid.generic import generic_field
from parbdg.grid.tails import edge_shares, spectral_tails
from parbdg.states.motions import UNMOVED, moved_parity

# Labels that differ by less are equal but for the error of the grid.
_DISTINCT = 1e-3


class ComplexModes:
    """Of one sector. A pair has the shape (2, C, *box): u, and v."""

    def __init__(self, work: ComplexWork) -> None:
        self.work, self.space, self.team = work, work.space, work.team
        self.components, level = work.field_shape[0] // 2, work.level
        self.psi = as_complex(level.stationary.state.vector, self.components)
        self.mirrors = [axis for axis in level.motions.mirrors if not self.space.folded[axis]]
        self._windings = self._find_windings()
        self._circulation = circulation(level.problem, level.stationary.state)
        self._directions = branch_directions(level.problem.model.gas, level.stationary.state)
        modes = self.modes = work.solver.modes
        self.pairs: list[Array] = []
        self.residuals: list[float] = []
        steps = np.abs(np.diff(modes.omega, prepend=0)) + np.abs(np.diff(modes.krein, prepend=0))
        for rows in clusters(
            np.cumsum(steps), same_frequency(np.abs(modes.omega), work.solver.tolerance)
        ):
            self._add(rows)

    def _sum(self, local: Any) -> Array:
        real, imaginary = self.team.agreed_sum([np.real(local), np.imag(local)])
        return real + 1j * imaginary

    def _find_windings(self) -> Array | None:
        """Of each component about z, if the trap is round and the state only turns its phases."""
        motions = self.work.level.motions
        if (0, 1) not in (*motions.planes, *motions.broken):
            return None
        turned = apply_l_z(self.space, self.psi, self.space.even)
        populations = self.work.level.stationary.state.populations
        windings = np.rint(self._sum(row_dots(self.psi, turned)).real / (populations + 1e-300))
        rest = turned - mix(np.diag(windings), self.psi) * (not self.space.folded[0])
        return windings if self._sum(np.vdot(rest, rest)).real < UNMOVED**2 else None

    def _turned(self, pair: Array, windings: Array) -> Array:
        return relative_l_z(self.space, pair, self.work.sector.parity, windings)

    def _mirrored(self, pair: Array, axis: int) -> Array:
        return on_parts(partial(self.space.mirror, axis=axis), pair)

    def _along(self, direction: Array, pairs: Array) -> Array:
        """The parts of u along a direction among the components, and of v along its conjugate."""
        both = np.array([direction.conj(), direction])
        return np.sum(both * pairs, axis=-self.psi.ndim, keepdims=True)

    def _metric(self, krein: int) -> Array:
        """The signs of |u|^2 and |v|^2 in a mode's norm. Their difference is 0 if it grows."""
        return np.reshape([krein, -krein] if krein else [1, 1], (2, *[1] * self.psi.ndim))

    def _pairs(self, coefficients: Array, rows: Array) -> tuple[Array, Array]:
        vectors, residuals = self.work.solver.vectors(coefficients, self.modes.omega[rows])
        real, imaginary = vectors.reshape(len(rows), 2, *self.psi.shape).swapaxes(0, 1)
        return np.stack([real + 1j * imaginary, real - 1j * imaginary], 1), residuals

    def _add(self, rows: Array) -> None:
        """A multiplet, in a basis and with phases that do not depend on rounding."""
        krein, coefficients = self.modes.krein[rows[0]], self.modes.vectors[rows]
        pairs, residuals = self._pairs(coefficients, rows)
        generic = generic_field(self.space, 2 * self.components).reshape(pairs.shape[1:])
        signs = self._metric(krein)

        def gram(left: Array, right: Array) -> Array:
            return self._sum(flatten(left).conj() @ flatten(right * signs).T)

        root = self.team.decide(partial(_inverse_root, gram(pairs, pairs)))
        if len(rows) > 1:
            matrices = [-gram(pairs, self._mirrored(pairs, axis)) for axis in self.mirrors]
            if self._windings is not None:
                matrices.append(gram(turned := self._turned(pairs, self._windings), turned))
            if self._circulation is not None:
                matrices.append(-gram(pairs, self._turned(pairs, self._circulation)))
            parts = (self._along(direction, pairs) for direction in self._directions)
            density, *spin = (-gram(part, part) for part in parts)
            matrices += [density, sum(spin, 0 * density)]
            matrices = [root @ m @ root for m in (*matrices, gram(pairs, pairs * generic))]
            root = root @ self.team.decide(partial(common_eigenvectors, matrices, _DISTINCT))
            pairs, residuals = self._pairs(root.T @ coefficients, rows)
        else:
            pairs *= root[0, 0]
        overlaps = self._sum(flatten(pairs) @ generic.ravel())
        self.pairs += [
            pair * np.exp(-1j * np.angle(z)) for pair, z in zip(pairs, overlaps, strict=True)
        ]
        self.residuals += residuals.tolist()

    def _branch_weights(self, pair: Array, krein: int) -> Array:
        parts = [pair, *(self._along(direction, pair) for direction in self._directions)]
        norms = self._sum([np.vdot(part, self._metric(krein) * part) for part in parts]).real
        return branch_weights(norms[1:] / norms[0])

    def _angular_momentum(self, pair: Array, parities: Array) -> int:
        if self._windings is None:
            return NO_ANGULAR_MOMENTUM
        flipped = moved_parity(self.work.sector.parity, (0, 1))
        turned = self._turned(pair, self._windings)
        squared = relative_l_z(self.space, turned, flipped, self._windings)
        return momentum_label(self.team, pair, squared, parities[:2])

    def _l_z(self, pair: Array) -> float:
        if self._circulation is None:
            return np.nan
        return signed_momentum(self.space, pair, self._turned(pair, self._circulation))

    def entries(self, index: int, roughness: Roughness, probes: Array) -> list[Entry]:
        space, parity, modes = self.space, self.work.sector.parity, self.modes
        entries = []
        for row, (pair, residual) in enumerate(zip(self.pairs, self.residuals, strict=True)):
            norms = self._sum(row_dots(pair, pair)).real
            parities = np.array(parity)
            for axis in self.mirrors:
                mean = self._sum(np.vdot(pair, self._mirrored(pair, axis))).real / norms.sum()
                parities[axis] = np.sign(mean) * (abs(mean) > 0.99)
            fluctuation = np.sum(self.psi.conj() * pair[0] + self.psi * pair[1], axis=0)
            first, second = np.split(self._sum(moments(space, parity, fluctuation)), 2)
            rows, size = (
                as_rows(
                    pair.reshape(-1, *space.shape)
                    if pair.size
                    else np.empty((2 * self.components, *space.shape), complex)
                )[None],
                abs(modes.omega[row]),
            )
            error = residual * (1 + size)
            entries.append(
                Entry(
                    sector=index,
                    row=row,
                    omega=modes.omega[row].real,
                    residual=residual,
                    # Near a collision the error grows, up to the root of the residual.
                    doubt=min(
                        error * (modes.conditions[row] if modes.conditions[row] > 30 else error),
                        (error * (1 + size)) ** 0.5,
                    ),
                    stiffness=2 * size * max(modes.conditions[row], 1),
                    branch_weights=self._branch_weights(pair, modes.krein[row]),
                    angular_momentum=self._angular_momentum(pair, parities),
                    depletion=norms[1],
                    parity=parities,
                    first_moments=first,
                    second_moments=second,
                    tails=spectral_tails(space, rows, parity)[0],
                    edges=edge_shares(space, rows)[0],
                    roughness=roughness.errors(rows[0]),
                    overlaps=self._sum(flatten(probes) @ fluctuation.ravel())
                    if len(probes)
                    else np.empty(0),
                    growth_rate=modes.omega[row].imag,
                    krein=int(modes.krein[row]),
                    l_z=self._l_z(pair),
                )
            )
        return entries


def _inverse_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.abs(values)) @ vectors.conj().T
